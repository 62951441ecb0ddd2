/** Journals as JSON Lines. */

import { once } from "node:events";
import { createReadStream, createWriteStream, renameSync } from "node:fs";
import { createInterface } from "node:readline";
import * as z from "zod";
import { CHAIN_START } from "../../core/journal/chain.ts";
import {
  DEPLOYMENT_JOURNAL,
  headSchema,
  type JournalHead,
  type Journals,
  lineSchema,
} from "../../core/journal/messages.ts";
import { parseJson } from "../../core/json.ts";
import { isRefusal } from "../../core/refusal.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import type { AdminClient } from "../admin-client.ts";
import { progress } from "../output.ts";

/** A journal's first line has `previous`, unless it is entry 1. */
const exportedSchema = lineSchema.extend({ journal: z.string(), previous: headSchema.shape.hash.optional() });

export type Exported = z.infer<typeof exportedSchema>;

export async function* exported(
  admin: AdminClient,
  { node, start, head }: Journals["journals"][number],
): AsyncGenerator<Exported> {
  let previous = start.sequence > 0 ? start.hash : undefined;
  for await (const line of admin.journal(node, start.sequence, head.sequence)) {
    if (line.sequence > head.sequence) break;
    if (line.sequence % 1000 === 0) progress(`${journalName(node)}: ${line.sequence} of ${head.sequence}`);
    yield { journal: node, previous, ...line };
    previous = undefined;
  }
  progress();
}

export async function* readExport(path: string): AsyncGenerator<Exported> {
  let number = 0;
  for await (const text of createInterface({
    input: createReadStream(path),
    crlfDelay: Number.POSITIVE_INFINITY,
  })) {
    number++;
    if (text.trim() === "") continue;
    const json = parseJson(text.trim());
    const line = isRefusal(json) ? undefined : exportedSchema.safeParse(json.value).data;
    if (!line)
      throw new OperatorError(
        `${path}: line ${number} is not an entry as \`keyhop audit export\` writes them`,
      );
    yield line;
  }
}

/** The entry before a journal's first line. */
export function startOf({ sequence, previous }: Exported): JournalHead {
  return previous === undefined ? CHAIN_START : { sequence: sequence - 1, hash: previous };
}

/** It waits whenever the stream is full. */
export async function writeLines(lines: AsyncIterable<unknown>, out: NodeJS.WritableStream): Promise<number> {
  let count = 0;
  for await (const line of lines) {
    count++;
    if (!out.write(`${jsonLine(line)}\n`)) await once(out, "drain");
  }
  return count;
}

/** A new file, which is there only once it is whole. */
export async function writeExport(
  admin: AdminClient,
  journals: Journals["journals"],
  path: string,
): Promise<number> {
  const out = createWriteStream(`${path}.tmp`, { mode: 0o600, flush: true });
  await once(out, "open");
  let count = 0;
  for (const journal of journals) count += await writeLines(exported(admin, journal), out);
  await once(out.end(), "close");
  renameSync(`${path}.tmp`, path);
  return count;
}

export function journalName(node: string): string {
  return node === DEPLOYMENT_JOURNAL ? "(deployment)" : node;
}

/** Many readers of lines take these characters for line ends, and users' text may hold them. */
export function jsonLine(value: unknown): string {
  return JSON.stringify(value).replace(
    /[\u0085\u2028\u2029]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** What earlier checks saw. It is what makes a rewritten or shortened journal show. */

import { existsSync } from "node:fs";
import * as z from "zod";
import { CHAIN_START } from "../../core/journal/chain.ts";
import { headSchema, type Journals } from "../../core/journal/messages.ts";
import { readJsonFile } from "../../hsm-bridge/files.ts";
import { writeJson } from "../../hsm-bridge/write-file.ts";

/** Exports whose ends are remembered, for each journal. */
const MOST_EXPORTS = 100;

const checkpointSchema = z.object({
  node: z.string(),
  start: z.int(),
  head: headSchema,
  /** The first entry of each day that was seen, as `[sequence, at]`. None may go before it is due. */
  days: z.array(z.tuple([z.int(), z.number()])),
  retention_days: z.int().optional(),
  exports: z.array(headSchema),
});

export type Checkpoint = z.infer<typeof checkpointSchema>;

export function blankCheckpoint(node: string): Checkpoint {
  return { node, start: 0, head: CHAIN_START, days: [], exports: [] };
}

export function readHeads(path: string): Map<string, Checkpoint> {
  const schema = z.object({ version: z.literal(1), journals: z.array(checkpointSchema) });
  const journals = existsSync(path) ? readJsonFile(path, schema, "a list of saved heads").journals : [];
  return new Map(journals.map((checkpoint) => [checkpoint.node, checkpoint]));
}

export function saveHeads(path: string, changed: readonly Checkpoint[]): void {
  const all = new Map([
    ...readHeads(path),
    ...changed.map((checkpoint) => [checkpoint.node, checkpoint] as const),
  ]);
  writeJson(path, { version: 1, journals: [...all.values()] });
}

/** So that an export which is older than the saved head is not taken for one that was cut short. */
export function noteExport(path: string, journals: Journals["journals"]): void {
  const saved = readHeads(path);
  const changed = journals.map(({ node, head }) => {
    const checkpoint = saved.get(node) ?? blankCheckpoint(node);
    return { ...checkpoint, exports: [...checkpoint.exports, head].slice(-MOST_EXPORTS) };
  });
  saveHeads(path, changed);
}

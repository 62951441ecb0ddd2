import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { z } from "zod";
import { CHAIN_START } from "../../core/journal/chain.ts";
import { headSchema, type JournalLine, type Journals } from "../../core/journal/messages.ts";
import { WINDOW_MS } from "../../core/policy/windows.ts";
import { messageOf, quote } from "../../core/refusal.ts";
import { OperatorError, readJsonFile } from "../../hsm-bridge/files.ts";
import { writeJson } from "../../hsm-bridge/write-file.ts";
import { type AdminClient, asOperator, type DeploymentFlags } from "../admin-client.ts";
import { exported, journalName, readExport, startOf, writeExport, writeLines } from "../audit/lines.ts";
import { ChainCheck, type Checkpoint } from "../audit/verifier.ts";
import { HttpRefusal } from "../https-client.ts";
import { EXIT_NO, type OutputFlags, printable, show } from "../output.ts";
import { table } from "../table.ts";

const FOLLOW_MS = 1000;

type Flags = DeploymentFlags & OutputFlags & { readonly node?: string[] };

const headsSchema = z.object({
  version: z.literal(1),
  journals: z.array(z.object({ node: z.string(), start: z.int(), head: headSchema })),
});

export function follow(flags: Flags & { type?: string[]; last: number }): Promise<void> {
  return asOperator(flags, async (admin) => {
    const seen = new Map<string, number>();
    for (let isFirst = true, wasDown = false; ; isFirst = false) {
      try {
        for (const { node, start, head } of chosen(await admin.journals(), flags)) {
          const after = seen.get(node) ?? Math.max(start.sequence, isFirst ? head.sequence - flags.last : 0);
          seen.set(node, after);
          for await (const line of admin.journal(node, after, head.sequence)) {
            seen.set(node, line.sequence);
            if (flags.type?.includes(`${line.entry.type}`) ?? true)
              console.log(flags.json ? JSON.stringify({ journal: node, ...line }) : describe(node, line));
          }
        }
        wasDown = false;
      } catch (error) {
        if (isFirst || (error instanceof HttpRefusal && error.status === 401)) throw error;
        if (!wasDown) console.error(`${messageOf(error)}. Trying again.`);
        wasDown = true;
      }
      await setTimeout(FOLLOW_MS);
    }
  });
}

export function exportLines(flags: Flags & { out?: string }): Promise<void> {
  const { out } = flags;
  if (out && existsSync(out)) throw new OperatorError(`${out} is there already; name a new file`);
  return asOperator(flags, async (admin) => {
    const journals = chosen(await admin.journals(), flags);
    if (out)
      return show(
        flags,
        { out, entries: await writeExport(admin, journals, out) },
        ({ entries }) => `Wrote ${entries} entries to ${out}.`,
      );
    for (const journal of journals) await writeLines(exported(admin, journal), process.stdout);
  });
}

export async function verify(flags: Flags & { file?: string; heads?: string }): Promise<void> {
  const headsPath = flags.heads ?? join(flags.demo ?? flags.dir ?? ".", "audit-heads.json");
  const stored = existsSync(headsPath)
    ? readJsonFile(headsPath, headsSchema, "a list of saved heads").journals
    : [];
  const saved = new Map<string, Checkpoint>(stored.map(({ node, ...checkpoint }) => [node, checkpoint]));
  const checks = flags.file
    ? await checkFile(flags.file, saved, flags)
    : await asOperator(flags, (admin) => checkLive(admin, saved, flags));
  for (const [node, checkpoint] of saved) {
    if (checks.has(node) || !(flags.node?.includes(node) ?? true)) continue;
    checks.set(node, new ChainCheck(CHAIN_START, checkpoint));
    checks.get(node)?.finish();
  }

  const journals = [...checks].map(([node, { checkpoint, faults }]) => ({
    node,
    ...checkpoint,
    faults,
    was_saved: saved.has(node),
  }));
  const ok = journals.every(({ faults }) => faults.length === 0);
  // A head that failed must not become the one to trust.
  for (const { node, start, head } of ok ? journals : []) saved.set(node, { start, head });
  if (ok)
    writeJson(headsPath, {
      version: 1,
      journals: [...saved].map(([node, checkpoint]) => ({ node, ...checkpoint })),
    });
  else process.exitCode = EXIT_NO;
  show(flags, { ok, journals }, () => {
    const rows = journals.map(({ node, start, head, faults, was_saved }) => [
      journalName(node),
      `${Math.max(0, head.sequence - start)}`,
      faults.length > 0
        ? `BROKEN: ${faults.join("; ")}`
        : was_saved
          ? "whole, and it extends the saved head"
          : "whole",
    ]);
    const outcome = ok
      ? `Saved the heads in ${headsPath}, for the next check.`
      : `The heads in ${headsPath} stay as they were.`;
    return `${table([["JOURNAL", "ENTRIES", "CHAIN"], ...rows])}\n\n${outcome}`;
  });
}

async function checkLive(
  admin: AdminClient,
  saved: ReadonlyMap<string, Checkpoint>,
  flags: Flags,
): Promise<Map<string, ChainCheck>> {
  const all = await admin.journals();
  // An hour allows for this machine's clock.
  const dueBefore = Date.now() - all.retention_days * WINDOW_MS.day + WINDOW_MS.hour;
  const checks = new Map<string, ChainCheck>();
  for (const journal of chosen(all, flags)) {
    const check = new ChainCheck(journal.start, saved.get(journal.node));
    for await (const line of exported(admin, journal)) check.take(line);
    check.finish(journal.head, dueBefore);
    checks.set(journal.node, check);
  }
  return checks;
}

async function checkFile(
  path: string,
  saved: ReadonlyMap<string, Checkpoint>,
  flags: Flags,
): Promise<Map<string, ChainCheck>> {
  const checks = new Map<string, ChainCheck>();
  for await (const line of readExport(path)) {
    if (!(flags.node?.includes(line.journal) ?? true)) continue;
    if (!checks.has(line.journal))
      checks.set(line.journal, new ChainCheck(startOf(line), saved.get(line.journal)));
    checks.get(line.journal)?.take(line);
  }
  for (const check of checks.values()) check.finish();
  return checks;
}

function chosen({ journals }: Journals, { node: names }: Flags): Journals["journals"] {
  const unknown = names?.find((name) => !journals.some(({ node }) => node === name));
  if (unknown !== undefined) throw new OperatorError(`no node is called ${quote(unknown)}`);
  return journals.filter(({ node }) => names?.includes(node) ?? true);
}

function describe(node: string, { entry: { at, type, ...facts } }: JournalLine): string {
  return printable(
    `${new Date(Number(at)).toISOString()}  ${journalName(node)}  ${type}  ${JSON.stringify(facts)}`,
  );
}

import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { CHAIN_START } from "../../core/journal/chain.ts";
import { EVENT_TYPES } from "../../core/journal/event-types.ts";
import type { JournalHead, JournalLine, Journals } from "../../core/journal/messages.ts";
import { messageOf, quote } from "../../core/refusal.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { asOperator, type DeploymentFlags } from "../admin-client.ts";
import { blankCheckpoint, noteExport, readHeads, saveHeads } from "../audit/heads.ts";
import {
  type Exported,
  exported,
  journalName,
  jsonLine,
  readExport,
  startOf,
  writeExport,
  writeLines,
} from "../audit/lines.ts";
import { ChainCheck } from "../audit/verifier.ts";
import { HttpRefusal } from "../https-client.ts";
import { EXIT_NO, type OutputFlags, printable, show } from "../output.ts";
import { table } from "../table.ts";

const FOLLOW_MS = 1000;
const MOST_AT_ONCE = 20_000;

type Flags = DeploymentFlags & OutputFlags & { readonly node?: string[]; readonly heads?: string };

export function follow(flags: Flags & { type?: string[]; last: number }): Promise<void> {
  const unknown = flags.type?.find((type) => !EVENT_TYPES.includes(type));
  if (unknown !== undefined)
    throw new OperatorError(
      `no entry has the type ${quote(unknown)}; choose from: ${EVENT_TYPES.join(", ")}`,
    );
  return asOperator(flags, async (admin) => {
    const seen = new Map<string, number>();
    for (let isFirst = true, wasDown = false; ; isFirst = false) {
      try {
        const fresh: Exported[] = [];
        for (const { node, start, head } of chosen(await admin.journals(), flags)) {
          const after = seen.get(node) ?? Math.max(start.sequence, isFirst ? head.sequence - flags.last : 0);
          seen.set(node, after);
          for await (const line of admin.journal(node, after, Math.min(head.sequence, after + MOST_AT_ONCE)))
            fresh.push({ journal: node, ...line });
        }
        for (const { journal, sequence } of fresh) seen.set(journal, sequence);
        for (const line of fresh.sort((a, b) => Number(a.entry.at) - Number(b.entry.at))) {
          if (flags.type?.includes(`${line.entry.type}`) ?? true)
            console.log(flags.json ? jsonLine(line) : describe(line.journal, line));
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
    if (out) {
      const entries = await writeExport(admin, journals, out);
      noteExport(headsPath(flags), journals);
      return show(flags, { out, entries }, () => `Wrote ${entries} entries to ${out}.`);
    }
    for (const journal of journals) await writeLines(exported(admin, journal), process.stdout);
  });
}

export async function verify(flags: Flags & { file?: string }): Promise<void> {
  const [path, saved] = [headsPath(flags), readHeads(headsPath(flags))];
  const checks = new Map<string, ChainCheck>();
  const begin = (node: string, start: JournalHead): ChainCheck =>
    checks.set(node, new ChainCheck(start, saved.get(node) ?? blankCheckpoint(node))).get(node) as ChainCheck;
  const isChosen = (node: string): boolean => flags.node?.includes(node) ?? true;

  if (flags.file) {
    for await (const line of readExport(flags.file)) {
      if (isChosen(line.journal)) (checks.get(line.journal) ?? begin(line.journal, startOf(line))).take(line);
    }
    for (const check of checks.values()) check.finishFile();
  } else {
    await asOperator(flags, async (admin) => {
      const all = await admin.journals();
      for (const journal of chosen(all, flags)) {
        const check = begin(journal.node, journal.start);
        for await (const line of exported(admin, journal)) check.take(line);
        check.finishLive(journal.head, all.retention_days);
      }
    });
  }
  // A journal that has gone altogether.
  for (const node of saved.keys())
    if (isChosen(node) && !checks.has(node)) begin(node, CHAIN_START).finishFile();

  const journals = [...checks.values()].map(({ checkpoint: { node, start, head }, faults }) => ({
    node,
    start,
    head,
    faults,
  }));
  const ok = journals.every(({ faults }) => faults.length === 0);
  // A head that failed must not become the one to trust, and nor must a file's.
  if (ok && !flags.file)
    saveHeads(
      path,
      [...checks.values()].map(({ checkpoint }) => checkpoint),
    );
  if (!ok) process.exitCode = EXIT_NO;
  show(flags, { ok, journals }, () => {
    const rows = journals.map(({ node, start, head, faults }) => [
      journalName(node),
      `${Math.max(0, head.sequence - start)}`,
      faults.length > 0
        ? `BROKEN: ${faults.join("; ")}`
        : saved.has(node)
          ? "whole, and it agrees with what was saved"
          : "whole; nothing was saved to compare it with",
    ]);
    const outcome =
      ok && !flags.file
        ? `Saved the heads in ${path}, for the next check.`
        : `The heads in ${path} stay as they were.`;
    return `${table([["JOURNAL", "ENTRIES", "CHAIN"], ...rows])}\n\n${outcome}`;
  });
}

function headsPath({ heads, demo, dir }: Flags): string {
  return heads ?? join(demo ?? dir ?? ".", "audit-heads.json");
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

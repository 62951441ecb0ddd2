import { createHash } from "node:crypto";
import {
  copyFileSync,
  createReadStream,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
} from "node:fs";
import { dirname, join, resolve } from "node:path";
import * as z from "zod";
import { backupSchema, type RestoreStep } from "../../core/admin/backup.ts";
import { CHAINS } from "../../core/signing/addresses.ts";
import { loadBridgeConfig, readBridgeFile } from "../../hsm-bridge/config.ts";
import { OperatorError, readJsonFile } from "../../hsm-bridge/files.ts";
import { lockFolder } from "../../hsm-bridge/folder-lock.ts";
import { ImportRecord, RECORD_FILE } from "../../hsm-bridge/record/import-record.ts";
import { holdOldFiles } from "../../hsm-bridge/record/old-files.ts";
import { writeJson } from "../../hsm-bridge/write-file.ts";
import { asOperator, type DeploymentFlags } from "../admin-client.ts";
import { journalName, readExport, startOf, writeExport } from "../audit/lines.ts";
import { type OutputFlags, printable, progress, show } from "../output.ts";

type Flags = DeploymentFlags & OutputFlags & { readonly bridge?: string };

const FILES = {
  manifest: "manifest.json",
  deployment: "deployment.json",
  journal: "journal.jsonl",
  record: RECORD_FILE,
};

/** A page must fit a request. */
const PAGE_CHARACTERS = 256 * 1024;

const manifestSchema = z.object({
  version: z.literal(1),
  made_at: z.string(),
  sha256: z.record(z.string(), z.string()),
});

export async function backup(out: string, flags: Flags): Promise<void> {
  if (existsSync(out)) throw new OperatorError(`${out} is there already; name a new folder`);
  const draft = `${out.replace(/\/+$/, "")}.tmp-${process.pid}`;
  mkdirSync(draft, { recursive: true, mode: 0o700 });
  try {
    if (flags.bridge) backUpRecord(flags.bridge, join(draft, FILES.record));
    else {
      await asOperator(flags, async (admin) => {
        writeJson(join(draft, FILES.deployment), await admin.call("/admin/backup"));
        await writeExport(admin, (await admin.journals()).journals, join(draft, FILES.journal));
      });
    }
    const files = readdirSync(draft);
    const digests = await Promise.all(
      files.map(async (name) => [name, await digestOfFile(join(draft, name))]),
    );
    writeJson(join(draft, FILES.manifest), {
      version: 1,
      made_at: new Date().toISOString(),
      sha256: Object.fromEntries(digests),
    });
    renameSync(draft, out);
    show(
      flags,
      { out, files },
      () => `Wrote ${out}: ${files.join(" and ")}. It holds no link key, and none of the Worker's secrets.`,
    );
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

export async function restore(from: string, flags: Flags): Promise<void> {
  const { sha256 } = readJsonFile(join(from, FILES.manifest), manifestSchema, "a backup's manifest");
  for (const name of flags.bridge ? [FILES.record] : [FILES.deployment, FILES.journal]) {
    if (!sha256[name])
      throw new OperatorError(
        `${from} is a backup of ${flags.bridge ? "a deployment; leave --bridge out" : "a bridge; name its file with --bridge"}`,
      );
    if (sha256[name] !== (await digestOfFile(join(from, name))))
      throw new OperatorError(`${join(from, name)} has changed since the backup; nothing was restored`);
  }
  if (flags.bridge) {
    await restoreRecord(flags.bridge, join(from, FILES.record));
    return show(
      flags,
      { restored: "import record" },
      () =>
        "Restored the import record. Files that are in the folders now are held back, since they may have been used after the backup; see `keyhop release --help`.",
    );
  }

  const { counters, ...basics } = backupSchema.parse(
    JSON.parse(readFileSync(join(from, FILES.deployment), "utf8")),
  );
  await asOperator(flags, async (admin) => {
    const send = (step: RestoreStep): Promise<unknown> => admin.call("/admin/restore", step);
    await send({ step: "begin", ...basics });
    for await (const page of pagesOf(join(from, FILES.journal))) {
      progress(`${journalName(page.node)}: entry ${page.start.sequence + page.lines.length}`);
      await send(page);
    }
    for (const counter of counters) await send({ step: "counter", ...counter });
    await send({ step: "finish", ...basics });
  });
  progress();
  const held = counters
    .filter(({ subject }) => CHAINS.some((chain) => chain === subject.kind))
    .map(({ subject }) => subject.name);
  show(flags, { restored: "deployment", held_keys: held }, () =>
    [
      "Restored. Pools start empty. Whatever was revoked after the backup counts again: apply your latest network file, and check tokens and pairings.",
      "Journal entries from after the backup are gone, so `keyhop audit verify` fails against later heads. Keep your last export, and move audit-heads.json away.",
      ...(held.length > 0
        ? [
            `These keys are held, since what they signed after the backup is unknown: ${printable(held.join(", "))}. See \`keyhop policy release --help\`.`,
          ]
        : []),
    ].join("\n"),
  );
}

async function* pagesOf(path: string): AsyncGenerator<Extract<RestoreStep, { step: "journal" }>> {
  let page: Extract<RestoreStep, { step: "journal" }> | undefined;
  let characters = 0;
  for await (const line of readExport(path)) {
    const { journal: node, sequence, hash, entry } = line;
    if (page?.node !== node || page.lines.length === 1000 || characters > PAGE_CHARACTERS) {
      if (page) yield page;
      page = {
        step: "journal",
        node,
        start: (page?.node === node && page.lines.at(-1)) || startOf(line),
        lines: [],
      };
      characters = 0;
    }
    page.lines.push({ sequence, hash, entry });
    characters += JSON.stringify(entry).length;
  }
  if (page) yield page;
}

function backUpRecord(config: string, to: string): void {
  const stateDir = resolve(dirname(config), readBridgeFile(config).state_dir);
  if (!existsSync(join(stateDir, RECORD_FILE)))
    throw new OperatorError(`${stateDir} holds no import record; the bridge has never run`);
  const record = new ImportRecord(stateDir);
  record.copyTo(to);
  record.close();
}

async function restoreRecord(config: string, from: string): Promise<void> {
  const { stateDir, sources } = loadBridgeConfig(config);
  const unlock = lockFolder(stateDir, "bridge");
  if (existsSync(join(stateDir, RECORD_FILE)))
    throw new OperatorError(
      `${stateDir} has an import record, which knows more than a backup; nothing was restored`,
    );
  // It takes its place only once the old files are held.
  const draft = mkdtempSync(join(stateDir, "restoring-"));
  copyFileSync(from, join(draft, RECORD_FILE));
  const record = new ImportRecord(draft);
  await holdOldFiles(
    record,
    record.id,
    [...sources.values()].flatMap((source) => ("folder" in source ? [source.folder] : [])),
  );
  record.close();
  // SQLite would replay the lost record's log over this one.
  for (const ending of ["-wal", "-shm"]) rmSync(join(stateDir, RECORD_FILE + ending), { force: true });
  renameSync(join(draft, RECORD_FILE), join(stateDir, RECORD_FILE));
  rmSync(draft, { recursive: true });
  unlock();
}

async function digestOfFile(path: string): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of createReadStream(path)) hash.update(chunk);
  return hash.digest("hex");
}

import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod";
import { OperatorError, readJsonFile } from "../../hsm-bridge/files.ts";
import { writeJson } from "../../hsm-bridge/write-file.ts";
import { softHsmModule } from "./softhsm.ts";

const FILE = "settings.json";

const settingsSchema = z.object({
  version: z.literal(1),
  storageKey: z.string(),
  adminToken: z.string(),
  sealKey: z.string(),
  /** Of the stand-in for Sui, once it runs. */
  suiUrl: z.string().optional(),
  source: z.enum(["simulator", "folder"]),
  bitsPerSecond: z.number(),
  token: z.enum(["softhsm", "software"]),
  /** Only the built-in example is toured, since a tour spends key. */
  isExample: z.boolean(),
  /** The folders of the demos that play its neighbours and peers, by name. */
  neighbours: z.record(z.string(), z.string()).default({}),
});

export type DemoSettings = z.infer<typeof settingsSchema>;

export interface DemoChoices {
  readonly network?: string;
  readonly source?: DemoSettings["source"];
  readonly token?: DemoSettings["token"];
  readonly rate?: number;
  readonly neighbours?: Record<string, string>;
}

/** A demo remembers its secrets and its flags, so that its folder alone resumes it. */
export function resumeSettings(dir: string, choices: DemoChoices): DemoSettings {
  const saved = savedSettings(dir);
  if (saved && saved.token !== (choices.token ?? saved.token))
    throw new OperatorError(`the keys of ${dir} are in a ${saved.token} token; choose another --dir`);
  const settings: DemoSettings = {
    version: 1,
    storageKey: saved?.storageKey ?? randomBytes(32).toString("hex"),
    adminToken: saved?.adminToken ?? randomBytes(32).toString("hex"),
    // Its first digit keeps it below the order of the curve.
    sealKey: saved?.sealKey ?? `1${randomBytes(32).toString("hex").slice(1)}`,
    source: choices.source ?? saved?.source ?? "simulator",
    bitsPerSecond: choices.rate ?? saved?.bitsPerSecond ?? 100_000,
    token: choices.token ?? saved?.token ?? (softHsmModule() ? "softhsm" : "software"),
    isExample: choices.network === undefined && (saved?.isExample ?? true),
    neighbours: { ...saved?.neighbours, ...choices.neighbours },
  };
  saveSettings(dir, settings);
  return settings;
}

export function saveSettings(dir: string, settings: DemoSettings): void {
  writeJson(join(dir, FILE), settings);
}

export function savedSettings(dir: string): DemoSettings | undefined {
  const path = join(dir, FILE);
  return existsSync(path) ? readJsonFile(path, settingsSchema, "a demo's") : undefined;
}

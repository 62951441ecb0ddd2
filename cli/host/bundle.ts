import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { parse } from "smol-toml";
import * as z from "zod";

/** A Worker, ready for workerd. */
export interface WorkerBundle {
  /** Part of the path of every object's storage. */
  readonly name: string;
  readonly compatibilityDate: string;
  readonly code: string;
  /** Class names, by binding. */
  readonly objects: Readonly<Record<string, string>>;
}

const wranglerSchema = z.object({
  name: z.string(),
  main: z.string(),
  compatibility_date: z.string(),
  durable_objects: z.object({ bindings: z.array(z.object({ name: z.string(), class_name: z.string() })) }),
});

export const KEYHOP_CONFIG = new URL("../../wrangler.toml", import.meta.url);

let own: Promise<WorkerBundle> | undefined;

export function bundleKeyhop(): Promise<WorkerBundle> {
  own ??= bundleWorker(KEYHOP_CONFIG);
  return own;
}

/** Bundles the Worker of a wrangler.toml, so that what is hosted here is what would be deployed. */
export async function bundleWorker(config: URL, entry?: URL): Promise<WorkerBundle> {
  const { name, main, compatibility_date, durable_objects } = wranglerSchema.parse(
    parse(readFileSync(config, "utf8")),
  );
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(entry ?? new URL(main, config))],
    bundle: true,
    write: false,
    format: "esm",
    target: "es2024",
    conditions: ["workerd", "worker", "browser"],
    external: ["node:*", "cloudflare:*"],
  });
  return {
    name,
    compatibilityDate: compatibility_date,
    code: outputFiles[0]?.text ?? "",
    objects: Object.fromEntries(
      durable_objects.bindings.map((binding) => [binding.name, binding.class_name]),
    ),
  };
}

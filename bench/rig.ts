/** What is measured: real deployments and baselines, each behind the TLS front in this process. */

import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { AdminClient } from "../cli/admin-client.ts";
import { applyNetwork, type DemoContext, startDeployment } from "../cli/demo/deployment.ts";
import type { SealInfo } from "../cli/demo/info.ts";
import { demoAuthority, nodeFolder, saeCredentials } from "../cli/demo/layout.ts";
import { type DemoChoices, resumeSettings } from "../cli/demo/settings.ts";
import { Sites } from "../cli/demo/sites.ts";
import { bundleWorker, type WorkerBundle } from "../cli/host/bundle.ts";
import { startFront } from "../cli/host/front.ts";
import { type Runtime, startRuntime } from "../cli/host/runtime.ts";
import type { Server } from "../cli/https-client.ts";
import { Lifetime } from "../cli/lifetime.ts";
import { openLog } from "../cli/log.ts";
import { withToken } from "../cli/verbs/keys.ts";
import { waitFor } from "../cli/waiting.ts";
import { randomId } from "../core/bytes.ts";
import { networkFileSchema } from "../core/network/schema.ts";
import { LeanClient } from "./client.ts";

export interface Rig {
  readonly dir: string;
  readonly admin: AdminClient;
  readonly server: Server;
  readonly seal?: SealInfo;
  publicKey(node: string, label: string): Promise<Uint8Array>;
  stopBridges(): Promise<void>;
  sae(id: string): Promise<LeanClient>;
  /** Gives both ends of a link a file of random key. */
  drop(link: string, lengthBytes: number): void;
  /** Likewise, and waits until it is in stock. */
  feed(link: string, lengthBytes: number): Promise<void>;
}

type Choices = DemoChoices & Partial<Pick<DemoContext, "dir" | "worker" | "ownBridges" | "inspectorPort">>;

export function tempFolder(lifetime: Lifetime): string {
  const dir = mkdtempSync(join(tmpdir(), "keyhop-bench-"));
  lifetime.atEnd(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export async function newContext(
  lifetime: Lifetime,
  { dir = tempFolder(lifetime), ...choices }: Choices = {},
): Promise<DemoContext> {
  const settings = resumeSettings(dir, { source: "folder", ...choices });
  return {
    ...choices,
    dir,
    settings,
    lifetime,
    authority: await demoAuthority(dir),
    log: openLog(join(dir, "log")),
  };
}

export async function clientOf(
  { authority, lifetime }: DemoContext,
  url: string,
  id: string,
): Promise<LeanClient> {
  const client = new LeanClient({ url, ca: authority.cert }, await saeCredentials(authority, id));
  lifetime.atEnd(() => client.close());
  return client;
}

/** One of the Workers in baselines/, on workerd. */
export async function startBaseline({ dir, lifetime, log }: DemoContext, name: string): Promise<Runtime> {
  const runtime = await startRuntime({
    worker: await bundleBaseline(name),
    stateDir: join(dir, "state"),
    secrets: {},
    log,
  });
  lifetime.atEnd(runtime.close);
  return runtime;
}

export function bundleBaseline(name: string): Promise<WorkerBundle> {
  return bundleWorker(new URL(`baselines/${name}.toml`, import.meta.url));
}

export async function startFloor(lifetime: Lifetime, name = "floor"): Promise<LeanClient> {
  const context = await newContext(lifetime);
  const front = await startFront(
    await startBaseline(context, name),
    await context.authority.credentials("server", "localhost", "server"),
    0,
  );
  lifetime.atEnd(front.close);
  return clientOf(context, front.url, "client");
}

export async function startRig(lifetime: Lifetime, file: object, choices?: Choices): Promise<Rig> {
  const context = await newContext(lifetime, choices);
  const { url, admin } = await startDeployment(context, 0);
  await applyNetwork(context.dir, admin, networkFileSchema.parse(file));
  const sites = new Lifetime();
  lifetime.atEnd(() => sites.stop());
  const { folders, seal } = await new Sites({ ...context, lifetime: sites }, url, admin).follow();
  const drop = (link: string, lengthBytes: number): void => {
    const [name, key] = [`${randomId()}.cor`, randomBytes(lengthBytes)];
    for (const folder of Object.values(folders[link] ?? {})) writeFileSync(join(folder, name), key);
  };
  return {
    dir: context.dir,
    admin,
    seal,
    server: { url, ca: context.authority.cert },
    publicKey: (node, label) =>
      withToken(
        { config: join(nodeFolder(context.dir, node), "bridge.toml") },
        async (token) => (await token.list()).find((key) => key.label === label)?.publicKey as Uint8Array,
      ),
    stopBridges: () => sites.stop(),
    sae: (id) => clientOf(context, url, id),
    drop,
    async feed(link, lengthBytes) {
      drop(link, lengthBytes);
      for (const node of Object.keys(folders[link] ?? {})) {
        await waitFor(`key on ${link}`, 300_000, async () => {
          const pool = (await admin.nodeStatus(node)).links.find((entry) => entry.link === link);
          return pool?.unconfirmed_bits === 0 && pool.stock_bits > 0.99 * 8 * lengthBytes;
        });
      }
    },
  };
}

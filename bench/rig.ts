/** What is measured: real deployments and the floor, each behind the TLS front in this process. */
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
import { bundleWorker } from "../cli/host/bundle.ts";
import { startFront } from "../cli/host/front.ts";
import { startRuntime } from "../cli/host/runtime.ts";
import { JsonClient, type Server } from "../cli/https-client.ts";
import { Lifetime } from "../cli/lifetime.ts";
import { openLog } from "../cli/log.ts";
import { withToken } from "../cli/verbs/keys.ts";
import { waitFor } from "../cli/waiting.ts";
import { networkFileSchema } from "../core/network/schema.ts";

export interface Rig {
  readonly admin: AdminClient;
  readonly server: Server;
  readonly seal?: SealInfo;
  publicKey(node: string, label: string): Promise<Uint8Array>;
  stopBridges(): Promise<void>;
  sae(id: string): Promise<JsonClient>;
  /** Gives a link a file of random key, and waits until it is in stock. */
  feed(link: string, lengthBytes: number): Promise<void>;
}

type Choices = DemoChoices & { readonly dir?: string };

export function tempFolder(lifetime: Lifetime): string {
  const dir = mkdtempSync(join(tmpdir(), "keyhop-bench-"));
  lifetime.atEnd(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

async function newContext(
  lifetime: Lifetime,
  { dir = tempFolder(lifetime), ...choices }: Choices = {},
): Promise<DemoContext> {
  const settings = resumeSettings(dir, { source: "folder", ...choices });
  return { dir, settings, lifetime, authority: await demoAuthority(dir), log: openLog(join(dir, "log")) };
}

async function clientOf(context: DemoContext, url: string, id: string): Promise<JsonClient> {
  const client = new JsonClient(
    { url, ca: context.authority.cert },
    await saeCredentials(context.authority, id),
  );
  context.lifetime.atEnd(() => client.close());
  return client;
}

export async function startFloor(lifetime: Lifetime, config = "floor/wrangler.toml"): Promise<JsonClient> {
  const context = await newContext(lifetime);
  const worker = await bundleWorker(new URL(config, import.meta.url));
  const runtime = await startRuntime({
    worker,
    stateDir: join(context.dir, "state"),
    secrets: {},
    log: context.log,
  });
  lifetime.atEnd(runtime.close);
  const front = await startFront(
    runtime,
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
  return {
    admin,
    seal,
    server: { url, ca: context.authority.cert },
    publicKey: (node, label) =>
      withToken({ config: join(nodeFolder(context.dir, node), "bridge.toml") }, async (token) => {
        return (await token.list()).find((key) => key.label === label)?.publicKey as Uint8Array;
      }),
    stopBridges: () => sites.stop(),
    sae: (id) => clientOf(context, url, id),
    async feed(link, lengthBytes) {
      const [name, key] = [`${Date.now()}.cor`, randomBytes(lengthBytes)];
      const ends = Object.entries(folders[link] ?? {});
      for (const [, folder] of ends) writeFileSync(join(folder, name), key);
      for (const [node] of ends) {
        await waitFor(`key on ${link}`, 300_000, async () => {
          const pool = (await admin.nodeStatus(node)).links.find((entry) => entry.link === link);
          return pool?.unconfirmed_bits === 0 && pool.stock_bits > 0.99 * 8 * lengthBytes;
        });
      }
    },
  };
}

import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Logger } from "pino";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { changesBetween } from "../../core/network/changes.ts";
import { Network } from "../../core/network/network.ts";
import { type NetworkFile, networkFileSchema } from "../../core/network/schema.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { AdminClient } from "../admin-client.ts";
import { bundleKeyhop, type WorkerBundle } from "../host/bundle.ts";
import { startFront } from "../host/front.ts";
import { startRuntime } from "../host/runtime.ts";
import { HttpRefusal } from "../https-client.ts";
import type { Lifetime } from "../lifetime.ts";
import { loadNetworkFile } from "../network-file.ts";
import type { Authority } from "../pki.ts";
import { withDemoCertificates } from "./layout.ts";
import type { DemoSettings } from "./settings.ts";

const EXAMPLE_NETWORK = fileURLToPath(new URL("../../examples/demo.toml", import.meta.url));

/** What every part of a demo needs. */
export interface DemoContext {
  readonly dir: string;
  readonly settings: DemoSettings;
  readonly authority: Authority;
  readonly lifetime: Lifetime;
  readonly log: Logger;
  readonly worker?: WorkerBundle;
  readonly inspectorPort?: number;
  readonly secrets?: Readonly<Record<string, string>>;
  /** Nodes whose bridge the user runs. A node has only one. */
  readonly ownBridges?: readonly string[];
}

/** Starts the Worker on workerd, behind the TLS front. */
export async function startDeployment(
  demo: DemoContext,
  port: number,
): Promise<{ url: string; admin: AdminClient }> {
  const { dir, settings, authority, lifetime, log } = demo;
  const runtime = await startRuntime({
    worker: demo.worker ?? (await bundleKeyhop()),
    stateDir: join(dir, "state"),
    secrets: {
      STORAGE_KEY: settings.storageKey,
      ADMIN_TOKEN_SHA256: sha256Hex(settings.adminToken),
      SEAL_MASTER_KEY: settings.sealKey,
      ...demo.secrets,
    },
    log,
    inspectorPort: demo.inspectorPort,
  });
  lifetime.atEnd(runtime.close);
  const { url, close } = await startFront(
    runtime,
    await authority.credentials("server", "localhost", "server"),
    port,
  );
  lifetime.atEnd(close);
  const admin = new AdminClient({ url, ca: authority.cert }, settings.adminToken);
  lifetime.atEnd(() => admin.close());
  return { url, admin };
}

/** Applies the chosen file; else keeps the network that was last applied; else applies the example. */
export async function applyNetwork(
  dir: string,
  admin: AdminClient,
  chosen: NetworkFile | undefined,
): Promise<Network> {
  const current = await admin.config();
  const file =
    chosen ??
    (current.revision > 0 ? networkFileSchema.parse(current.network) : loadNetworkFile(EXAMPLE_NETWORK));
  const network = await withDemoCertificates(dir, file);
  try {
    return new Network((await admin.apply({ network })).revision, network);
  } catch (error) {
    if (!(error instanceof HttpRefusal && error.status === 409)) throw error;
    throw new OperatorError(`${dir} holds another network: ${error.message}.
Choose another --dir; or resume without --network, and use \`keyhop apply --demo\`.`);
  }
}

/** The tour changes the network and relies on its shape, so one that its user has changed is left alone. */
export async function isExample(dir: string, admin: AdminClient): Promise<boolean> {
  const file = networkFileSchema.parse((await admin.config()).network);
  return changesBetween(file, await withDemoCertificates(dir, loadNetworkFile(EXAMPLE_NETWORK))).length === 0;
}

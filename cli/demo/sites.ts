import { join } from "node:path";
import { stringify } from "smol-toml";
import { isLocal } from "../../core/link/link.ts";
import type { Network } from "../../core/network/network.ts";
import { Bridge } from "../../hsm-bridge/bridge.ts";
import { loadBridgeConfig } from "../../hsm-bridge/config.ts";
import { Authority } from "../pki.ts";
import { DEFAULT_SETTINGS, SimulatedLink } from "../simulator/link.ts";
import { type DeviceAccess, startSimulator } from "../simulator/simulator.ts";
import { writeWhole } from "../write-file.ts";
import type { DemoContext } from "./deployment.ts";
import type { DemoInfo } from "./info.ts";
import { bridgeCredentials, makeKeyFolder, nodeFolder } from "./layout.ts";

/** Short, since all of a demo is on one machine. */
const SETTLE_MS = 300;
const MAX_LAG_MS = 1000;

/** Starts each link's devices, and each node's bridge from a bridge file like an operator's. */
export async function startSites(
  demo: DemoContext,
  network: Network,
  url: string,
): Promise<Pick<DemoInfo, "folders" | "localFolders">> {
  const { dir, settings, authority, lifetime, log } = demo;
  const devices = settings.source === "simulator" ? await startDevices(demo, network) : undefined;
  const folders = new Map<string, Record<string, string>>();
  const localFolders: Record<string, string> = {};

  for (const node of network.nodes) {
    const links: Record<string, object> = {};
    let localFolder: object | undefined;
    for (const link of network.linksAt(node)) {
      const device = devices?.get(link.name)?.[link.ends.indexOf(node)];
      if (device) {
        const { url: deviceUrl, farSae, ca, cert, key } = device;
        links[link.name] = {
          device: { url: deviceUrl, far_sae_id: farSae, ca, cert, key, max_lag_ms: MAX_LAG_MS },
        };
        continue;
      }
      const folder = { path: makeKeyFolder(dir, link.name, node), settle_ms: SETTLE_MS };
      if (isLocal(link)) {
        localFolder = folder;
        localFolders[node] = folder.path;
      } else {
        links[link.name] = { folder };
        folders.set(link.name, { ...folders.get(link.name), [node]: folder.path });
      }
    }
    const tunnel = { url, ca: authority.cert, ...(await bridgeCredentials(authority, node)) };
    const path = join(nodeFolder(dir, node), "bridge.toml");
    writeWhole(path, stringify({ state_dir: "state", tunnel, links, local_folder: localFolder }));
    const bridge = new Bridge(loadBridgeConfig(path), log.child({ bridge: node }));
    lifetime.atEnd(() => bridge.stop());
  }
  return { folders: Object.fromEntries(folders), localFolders };
}

async function startDevices(
  { dir, settings, lifetime }: DemoContext,
  network: Network,
): Promise<Map<string, DeviceAccess[]>> {
  const authority = await Authority.in(join(dir, "devices"), "Keyhop demo devices CA");
  const devices = new Map<string, DeviceAccess[]>();
  for (const name of Object.keys(network.file.links)) {
    const link = new SimulatedLink({
      ...DEFAULT_SETTINGS,
      bitsPerSecond: settings.bitsPerSecond,
      maxKeysPerRequest: 512,
    });
    const simulator = await startSimulator(link, authority);
    lifetime.atEnd(simulator.close);
    devices.set(name, [simulator.devices.a, simulator.devices.b]);
  }
  return devices;
}

import { join } from "node:path";
import { type Link, linkKey } from "../../core/link/link.ts";
import type { Network } from "../../core/network/network.ts";
import { Authority } from "../pki.ts";
import { DEFAULT_SETTINGS, SimulatedLink } from "../simulator/link.ts";
import { type DeviceAccess, type Simulator, startSimulator } from "../simulator/simulator.ts";
import type { DemoContext } from "./deployment.ts";

/** A simulated pair of devices for each link whose first end is in this demo. */
export class Devices {
  readonly #demo: DemoContext;
  readonly #simulators = new Map<string, Simulator>();

  constructor(demo: DemoContext) {
    this.#demo = demo;
    demo.lifetime.atEnd(() => Promise.all([...this.#simulators.values()].map(({ close }) => close())));
  }

  at(link: Link, node: string): DeviceAccess | undefined {
    return this.#simulators.get(linkKey(link))?.devices[link.ends[0] === node ? "a" : "b"];
  }

  async follow(network: Network): Promise<void> {
    const { dir, settings } = this.#demo;
    if (settings.source !== "simulator") return;
    const links = Object.entries(network.file.links).filter(([, { ends }]) => network.hasNode(ends[0]));
    const wanted = new Set(links.map(([name, { ends }]) => linkKey({ name, ends })));
    for (const [key, { close }] of this.#simulators) {
      if (!wanted.has(key) && this.#simulators.delete(key)) await close();
    }
    const authority = await Authority.in(join(dir, "devices"), "Keyhop demo devices CA");
    for (const key of wanted.difference(this.#simulators)) {
      const link = new SimulatedLink({
        ...DEFAULT_SETTINGS,
        bitsPerSecond: settings.bitsPerSecond,
        maxKeysPerRequest: 512,
      });
      this.#simulators.set(key, await startSimulator(link, authority));
    }
  }
}

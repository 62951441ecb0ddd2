import { existsSync } from "node:fs";
import { join } from "node:path";
import { readTextFile } from "../../hsm-bridge/files.ts";
import type { Credentials } from "../pki.ts";
import type { DeviceAccess } from "../simulator/simulator.ts";

/** What one demo tells the demos that play its neighbours: what two operators would send each other. */
export interface Card {
  readonly url: string;
  readonly ca: string;
  /** By node. Only the certificates are read. */
  readonly bridges: Record<string, Credentials>;
  /** By link: the second end's device, where this demo has the first end and so simulates both. */
  readonly devices: Record<string, DeviceAccess>;
}

export function cardPath(dir: string): string {
  return join(dir, "card.json");
}

export function readCard(dir: string | undefined): Card | undefined {
  return dir !== undefined && existsSync(cardPath(dir)) ? JSON.parse(readTextFile(cardPath(dir))) : undefined;
}

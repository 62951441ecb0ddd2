import { rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { lockFolder } from "../../hsm-bridge/folder-lock.ts";
import { writeJson } from "../../hsm-bridge/write-file.ts";
import { Lifetime } from "../lifetime.ts";
import { type OutputFlags, show } from "../output.ts";
import { Authority } from "../pki.ts";
import { curl } from "../shell.ts";
import { secretKeyRate } from "../simulator/key-rate.ts";
import { DEFAULT_SETTINGS, type LinkSettings, SimulatedLink } from "../simulator/link.ts";
import { startSimulator } from "../simulator/simulator.ts";

interface SimulateFlags extends OutputFlags {
  readonly dir: string;
  readonly portA: number;
  readonly portB: number;
  readonly rate?: number;
  readonly fibreKm?: number;
  readonly qber?: number;
  readonly keySize: number;
  readonly minKeySize?: number;
  readonly maxKeySize?: number;
  readonly fixedSize?: boolean;
  readonly capacity: number;
  readonly maxKeysPerRequest: number;
  readonly emptyStatus: string;
  readonly lagMs: number;
  readonly delayMs: number;
  readonly opaqueIds?: boolean;
  readonly outage?: boolean;
  readonly eavesdropper?: boolean;
}

export async function simulate(flags: SimulateFlags): Promise<void> {
  const link = new SimulatedLink(settingsFrom(flags));
  link.setConditions({ outage: flags.outage ?? false, eavesdropper: flags.eavesdropper ?? false });
  const dir = resolve(flags.dir);
  const infoPath = join(dir, "simulator.json");

  await Lifetime.run(async (lifetime) => {
    lifetime.atEnd(lockFolder(dir, "simulator"));
    rmSync(infoPath, { force: true });
    const authority = await Authority.in(dir, "Keyhop simulator CA");
    const { devices, close } = await startSimulator(link, authority, { a: flags.portA, b: flags.portB });
    lifetime.atEnd(close);
    writeJson(infoPath, devices);

    const { a, b } = devices;
    show(
      flags,
      devices,
      () => `Two simulated devices make ${Math.round(link.bitsPerSecond)} bit/s. Their key is not quantum.
Addresses and certificates are in ${infoPath}

Get a key at the first device, and redeem its ID at the second:
  ${curl(a.ca, a)} ${a.url}/api/v1/keys/${a.farSae}/enc_keys
  ${curl(b.ca, b)} -G --data-urlencode key_ID=ID ${b.url}/api/v1/keys/${b.farSae}/dec_keys
Put an eavesdropper on the fibre (or an "outage"; false ends it):
  ${curl(a.ca, a)} -d '{"eavesdropper":true}' ${a.url}/simulator/conditions
Press Ctrl-C to stop.`,
    );
    await lifetime.untilStopped();
  });
}

function settingsFrom(flags: SimulateFlags): LinkSettings {
  const { keySize, fixedSize = false, fibreKm, qber } = flags;
  const minKeySize = fixedSize
    ? keySize
    : (flags.minKeySize ?? Math.min(keySize, DEFAULT_SETTINGS.minKeySize));
  const maxKeySize = fixedSize
    ? keySize
    : (flags.maxKeySize ?? Math.max(keySize, DEFAULT_SETTINGS.maxKeySize));
  if (keySize % 8 !== 0 || keySize < minKeySize || keySize > maxKeySize) {
    throw new OperatorError("--key-size must be a multiple of 8, from --min-key-size to --max-key-size");
  }
  const byFormula = fibreKm !== undefined || qber !== undefined;
  return {
    bitsPerSecond: byFormula
      ? secretKeyRate(fibreKm ?? 25, qber ?? 0.02)
      : (flags.rate ?? DEFAULT_SETTINGS.bitsPerSecond),
    keySize,
    minKeySize,
    maxKeySize,
    fixedSize,
    capacityKeys: flags.capacity,
    maxKeysPerRequest: flags.maxKeysPerRequest,
    emptyStatus: Number(flags.emptyStatus),
    lagMs: flags.lagMs,
    delayMs: flags.delayMs,
    opaqueIds: flags.opaqueIds ?? false,
  };
}

/** The things that go wrong. Each says whether it really happened, and only those are counted. */

import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { waitFor } from "../cli/waiting.ts";
import type { Dice } from "./dice.ts";
import { LINKS, NODES } from "./network.ts";
import type { Meter, Sabotage } from "./probe/orders.ts";
import type { Supervised } from "./supervised.ts";
import type { World } from "./world.ts";

type Fault = (world: World, dice: Dice) => Promise<boolean> | boolean;

const OBJECTS = [
  "Outbox",
  "Outbox",
  "Inbox",
  "Inbox",
  "KeyPool",
  "KeyPool",
  "KeyPool",
  "PolicyCounter",
  "Tunnel",
  "Journal",
  "Directory",
];

/** The calls that write before they answer. */
const WRITES = [
  "Outbox.issue",
  "Inbox.redeem",
  "Inbox.deposit",
  ...["feed", "sync", "grant", "originate", "forward", "receive", "attend"].map(
    (method) => `KeyPool.${method}`,
  ),
  "PolicyCounter.sign",
  "PolicyCounter.releaseSeal",
  "Tunnel.sign",
  "Tunnel.attend",
  "Journal.append",
];

export async function sabotage(world: World, order: Sabotage, waitMs = 600): Promise<boolean> {
  const fired = ({ evictions, lostReplies }: Meter): number => evictions + lostReplies;
  const before = fired(await world.probe([order]));
  await waitFor("it", waitMs, async () => fired(await world.probe()) > before).catch(() => undefined);
  return fired(await world.probe([])) > before;
}

export function untilServing({ admin }: World): Promise<void> {
  return waitFor("the server", 60_000, () => admin.call("/whoami").then(Boolean, () => false));
}

async function restart(victim: Supervised | undefined, readyText: string): Promise<boolean> {
  await victim?.kill();
  await victim?.start(readyText);
  return true;
}

async function withoutDisk(pid: number | undefined, forMs: number): Promise<boolean> {
  if (!pid) return false;
  const limit = (soft: string): unknown =>
    execFileSync("prlimit", ["--pid", `${pid}`, `--fsize=${soft}:unlimited`], { stdio: "ignore" });
  limit("0");
  await setTimeout(forMs);
  // It may have died of it.
  if (existsSync(`/proc/${pid}`)) limit("unlimited");
  return true;
}

/** With each, how often it comes up. */
export const FAULTS: Readonly<Record<string, readonly [weight: number, Fault]>> = {
  "evict an object": [
    34,
    (world, dice) =>
      sabotage(world, {
        kind: "evict",
        object: dice.pick(OBJECTS),
        skip: dice.below(3),
        afterMs: dice.pick([0, 1, 5, 20]),
      }),
  ],
  "lose a reply": [
    34,
    (world, dice) => {
      const [object = "", method] = dice.pick(WRITES).split(".");
      return sabotage(world, { kind: "lose reply", object, method, skip: 0, afterMs: 0 });
    },
  ],
  "cut a tunnel": [5, ({ wires }, dice) => wires.get(dice.pick(NODES))?.cut() ?? false],
  "delay a tunnel": [
    6,
    ({ wires }, dice) => wires.get(dice.pick(NODES))?.hold(dice.pick([200, 900, 3000])) ?? false,
  ],
  "apply a network file": [
    8,
    async (world, dice) => {
      const custodyAtC = dice.below(4) === 0 ? "worker" : "site";
      await world.apply({
        drained: dice.pick([undefined, ...Object.keys(LINKS)]),
        custodyAtC,
        capLamports: world.variation.capLamports + 700_000,
      });
      return true;
    },
  ],
  "kill a bridge": [3, ({ bridges }, dice) => restart(bridges.get(dice.pick(NODES)), "the tunnel is")],
  "kill the devices": [2, ({ devices }) => restart(devices, "listening")],
  "kill workerd": [
    2,
    async (world) => {
      const pid = world.server.workerdPid;
      if (pid) process.kill(pid, "SIGKILL");
      await setTimeout(100);
      return pid !== undefined;
    },
  ],
  "kill the server": [1, ({ server }) => restart(server, "listening")],
  "fill the server's disk": [1, ({ server }, dice) => withoutDisk(server.workerdPid, 100 + dice.below(500))],
  "fill a bridge's disk": [
    2,
    ({ bridges }, dice) => withoutDisk(bridges.get(dice.pick(NODES))?.pid, 300 + dice.below(1200)),
  ],
};

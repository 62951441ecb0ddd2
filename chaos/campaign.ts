import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { writeExport } from "../cli/audit/lines.ts";
import { progress } from "../cli/output.ts";
import { waitFor } from "../cli/waiting.ts";
import { Clients } from "./clients.ts";
import { Dice } from "./dice.ts";
import { FAULTS, sabotage, untilServing } from "./faults.ts";
import type { World } from "./world.ts";

export interface Goal {
  readonly seed: string;
  readonly faults: number;
  readonly keys: number;
  readonly plant?: string;
}

/** Runs `during` under load, and leaves the evidence in the world's folder. */
export async function underLoad<T>(
  world: World,
  seed: string,
  pauseMs: number,
  during: (clients: Clients) => Promise<T>,
): Promise<T> {
  const feeding = setInterval(() => world.feed(), 200);
  const clients = new Clients(world, pauseMs);
  try {
    await world.apply({ capLamports: 100_000 });
    await clients.start(seed);
    await waitFor("the first keys", 60_000, async () => clients.keysIssued > 0);
    const result = await during(clients);
    await untilServing(world);
    await clients.stop();
    return result;
  } finally {
    clearInterval(feeding);
  }
}

/** Gives how often each fault happened. */
export function campaign(world: World, { seed, faults, keys, plant }: Goal): Promise<Record<string, number>> {
  const dice = new Dice(seed);
  const names = Object.keys(FAULTS);
  const weighted = names.flatMap((name) => Array.from({ length: FAULTS[name]?.[0] ?? 0 }, () => name));
  // Each comes once at the start, so that a short run has them all. A plant needs only the first two kinds.
  const opening = plant ? [] : [...names];
  const counts = Object.fromEntries(names.map((name) => [name, 0]));

  return underLoad(world, seed, 10, async (clients) => {
    if (plant) {
      for (const afterMs of [20, 5, 20])
        await sabotage(
          world,
          { kind: "evict", object: "Outbox", method: "issue", skip: 40, afterMs },
          30_000,
        );
      await sabotage(
        world,
        { kind: "lose reply", object: "Journal", method: "append", skip: 2, afterMs: 0 },
        30_000,
      );
    }
    for (let done = 0; done < faults || clients.keysIssued < keys || opening.length > 0; ) {
      const name = opening.shift() ?? dice.pick(plant ? names.slice(0, 2) : weighted);
      const before = clients.keysIssued;
      await untilServing(world);
      // A call may fail on an object that an earlier fault has just reset.
      const happened = await Promise.resolve(FAULTS[name]?.[1](world, dice)).catch(() => false);
      for (const supervised of [world.server, world.devices, ...world.bridges.values()]) {
        if (!supervised.isRunning)
          throw new Error(`a process died, and was not killed; see ${world.evidence}/logs`);
      }
      if (!happened) continue;
      world.history.note("fault", { name });
      counts[name] = (counts[name] ?? 0) + 1;
      progress(`${++done} faults, ${clients.keysIssued} keys`);
      await setTimeout(dice.below(200));
      await waitFor("key to flow again after a fault", 120_000, async () => clients.keysIssued > before);
    }
    return counts;
  });
}

/** Waits until the journal holds all that the clients saw, or has stood still for longer than any retry; then exports it. */
export async function exportJournal(world: World, isComplete: () => Promise<boolean>): Promise<void> {
  const path = join(world.evidence, "journal.jsonl");
  for (let tries = 0; tries < 12; tries++) {
    await setTimeout(3500);
    await writeExport(world.admin, (await world.admin.journals()).journals, path);
    if (await isComplete()) return;
  }
}

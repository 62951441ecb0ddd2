import { keysPath } from "../cli/etsi014-client.ts";
import type { Lifetime } from "../cli/lifetime.ts";
import { CONNECTIONS, load, medianOf, type Sample } from "./load.ts";
import { besideFloor, columnsFor, judge, printTable } from "./report.ts";
import { startFloor, startRig } from "./rig.ts";

const ROUNDS = 3;
const REQUESTS_BY_KEYS = new Map([
  [1, 1500],
  [128, 300],
]);

type Container = { keys: { key_ID: string }[] };

/** `enc_keys` and `dec_keys` over one link. Each round measures the floor too; the first only warms up. */
export async function delivery(lifetime: Lifetime): Promise<void> {
  const floor = await startFloor(lifetime);
  const rig = await startRig(lifetime, {
    nodes: { a: {}, b: {} },
    links: { ab: { ends: ["a", "b"] } },
    saes: { alice: { node: "a" }, bob: { node: "b" } },
  });
  await rig.feed("ab", 7_000_000);
  const [alice, bob] = [await rig.sae("alice"), await rig.sae("bob")];

  const samples = new Map<string, Sample[]>();
  for (let round = 0; round <= ROUNDS; round++) {
    const keep = (name: string, sample: Sample): unknown =>
      round > 0 && samples.set(name, [...(samples.get(name) ?? []), sample]);
    keep("floor", await load(1500, () => floor.call("/")));
    for (const [number, requests] of REQUESTS_BY_KEYS) {
      const issued: object[] = [];
      const issue = async (): Promise<void> => {
        const { keys } = (await alice.call(`${keysPath("bob", "enc_keys")}?number=${number}`)) as Container;
        issued.push({ key_IDs: keys.map(({ key_ID }) => ({ key_ID })) });
      };
      keep(`enc_keys x ${number}`, await load(requests, issue));
      keep(
        `dec_keys x ${number}`,
        await load(requests, (i) => bob.call(keysPath("alice", "dec_keys"), issued[i])),
      );
    }
  }

  const median = (name: string): Sample => medianOf(samples.get(name) ?? []);
  const rows = [...samples.keys()].map((name) =>
    besideFloor(name, median(name), median("floor"), Number(name.split(" x ")[1] ?? 1)),
  );
  printTable(`Key delivery: ${CONNECTIONS} connections, median of ${ROUNDS} rounds (ratio to the floor)`, [
    columnsFor("keys"),
    ...rows,
  ]);
  for (const name of ["enc_keys x 1", "dec_keys x 1"]) {
    judge(`${name}, share of the floor's rate`, median(name).perSecond / median("floor").perSecond, {
      atLeast: 0.5,
    });
  }
}

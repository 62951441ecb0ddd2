/** Counts what Cloudflare would bill for each kind of work, and prices three networks from that. */

import { setTimeout } from "node:timers/promises";
import { callsIn, type Meter } from "../../chaos/probe/orders.ts";
import { bundleWithProbe } from "../../chaos/probe-bundle.ts";
import { pairClient, transferMessage } from "../../cli/demo/signing-tour.ts";
import { keysPath } from "../../cli/etsi014-client.ts";
import type { Lifetime } from "../../cli/lifetime.ts";
import { addressOf } from "../../core/signing/addresses.ts";
import { SYSTEM } from "../../core/signing/solana/programs.ts";
import { chain } from "../chains.ts";
import { redemptionOf } from "../client.ts";
import { load } from "../load.ts";
import { figure, type Report } from "../report.ts";
import { startRig } from "../rig.ts";

/** Longer than an idle object stays in memory. */
const SLEEP_MS = 16_000;
const MONTH_SECONDS = 30 * 86_400;

interface Usage {
  readonly requests: number;
  readonly objectRequests: number;
  readonly rows: number;
}

/** Beyond the Workers Paid plan's allowance, in dollars for a million. */
const PRICES = {
  requests: [10e6, 0.3],
  objectRequests: [1e6, 0.15],
  rows: [50e6, 1],
  gigabyteSeconds: [4e5, 12.5],
  cpuMs: [30e6, 0.02],
} as const;

/** Not measured: an object at 128 MB is busy for 50 ms a request, and the Worker takes 1 ms of CPU. */
const [GIGABYTE_SECONDS_A_REQUEST, CPU_MS_A_REQUEST] = [0.128 * 0.05, 1];

const WORK = [
  "A key now and then, from the buffer",
  "The same, with a relay over 2 hops",
  "A key at 10 a second, over 2 hops",
  "A Mbit that a link's devices bring",
  "A signature now and then",
] as const;

/** A buffer holds ten minutes of a slow pair's demand, so one of its keys in ten needs a relay. */
const RELAYED = 0.1;

/** How much of each kind of work a network does in a second. Pools stay full, so links bring only what is used. */
function workOf({ slowPairs = 0, fastPairs = 0, signaturesADay = 0, hops = 2 }): number[] {
  const [slow, fast] = [slowPairs / 60, fastPairs * 10];
  const relays = (slow * RELAYED * hops) / 2;
  return [slow - relays, relays, fast, ((slow + fast) * hops * 256) / 1e6, signaturesADay / 86_400];
}

const NETWORKS = {
  "Pilot: 2 pairs, a key a minute each": workOf({ slowPairs: 2 }),
  "Metro: 50 such pairs, and 1,000 signatures a day": workOf({ slowPairs: 50, signaturesADay: 1000 }),
  "Carrier: 500 such pairs, and 20 at 10 keys a second": workOf({ slowPairs: 500, fastPairs: 20 }),
  "1,000 nodes: 5,000 such pairs, over 4 hops": workOf({ slowPairs: 5000, hops: 4 }),
};

export async function cost(lifetime: Lifetime, report: Report): Promise<void> {
  const keys = [
    {
      label: "hot",
      chain: "solana",
      node: "a0",
      policy: { enabled: true, daily_cap_lamports: `${1e9}`, allowed_programs: [{ id: SYSTEM }] },
    },
  ];
  const network = { ...chain("a", 2), keys, delivery: { pool_capacity_bits: 2 ** 21 } };
  const rig = await startRig(lifetime, network, {
    worker: await bundleWithProbe(),
    source: "simulator",
    rate: 1e6,
  });
  const [master, slave] = [await rig.sae("a0-0"), await rig.sae("a2-0")];
  const share = async (number = 1): Promise<unknown> =>
    slave.send(
      keysPath("a0-0", "dec_keys"),
      redemptionOf(await master.send(`${keysPath("a2-0", "enc_keys")}?number=${number}`)),
    );
  const { client: signer } = await pairClient(rig.server, rig.admin, "hot", "bench");
  lifetime.atEnd(() => signer.close());
  const address = addressOf(
    { chain: "solana", address_style: "solana", default_hrp: "" },
    await rig.publicKey("a0", "hot"),
  );

  /** For each of `units`, with all that follows from it. */
  const metered = async (units: number, work: () => Promise<unknown>): Promise<Usage> => {
    const before = (await rig.admin.call("/probe")) as Meter;
    await work();
    await setTimeout(SLEEP_MS);
    const after = (await rig.admin.call("/probe")) as Meter;
    // Twenty WebSocket messages are billed as one request.
    const objectRequests = callsIn(after) - callsIn(before) + (after.messages - before.messages) / 20;
    return {
      requests: (after.requests - before.requests) / units,
      objectRequests: objectRequests / units,
      rows: (after.rows - before.rows) / units,
    };
  };
  const paced = (count: number): Promise<unknown> =>
    load(count, () => Promise.all([share(), setTimeout(100)]), 1);
  await setTimeout(SLEEP_MS / 2);
  await metered(1, () => paced(20));
  const usages = [
    await metered(1, share),
    // More than the buffer holds. Rows do not depend on how many keys a request has.
    await metered(1, () => share(64)),
    await metered(300, () => paced(300)),
    await metered((2 * 8 * 2 ** 16) / 1e6, () =>
      master.send(`${keysPath("a2-0", "enc_keys")}?number=64&size=8192`),
    ),
    await metered(1, () =>
      signer.call("/sign/solana", {
        label: "hot",
        message_b64: transferMessage(address, SYSTEM.replace(/1$/, "2"), 5n).toString("base64"),
      }),
    ),
  ];
  const cells = ({ requests, objectRequests, rows }: Usage, scale = 1): string[] =>
    [requests, objectRequests, rows].map((count) => figure(count / scale));
  report.table("What one costs", [
    ["", "Worker requests", "object requests", "rows written"],
    ...WORK.map((name, i) => [name, ...cells(usages[i] as Usage)]),
  ]);

  const months = Object.entries(NETWORKS).map(([name, rates]) => {
    const total = (field: keyof Usage): number =>
      usages.reduce((sum, usage, i) => sum + usage[field] * (rates[i] ?? 0) * MONTH_SECONDS, 0);
    const usage = {
      requests: total("requests"),
      objectRequests: total("objectRequests"),
      rows: total("rows"),
    };
    const price = (item: keyof typeof PRICES, amount: number): number =>
      (Math.max(0, amount - PRICES[item][0]) * PRICES[item][1]) / 1e6;
    const counted =
      5 +
      price("requests", usage.requests) +
      price("objectRequests", usage.objectRequests) +
      price("rows", usage.rows);
    const guessed =
      price("gigabyteSeconds", usage.objectRequests * GIGABYTE_SECONDS_A_REQUEST) +
      price("cpuMs", usage.requests * CPU_MS_A_REQUEST);
    return [name, ...cells(usage, 1e6), counted.toFixed(0), guessed.toFixed(0)];
  });
  report.table("A month, in millions", [
    ["", "Worker requests", "object requests", "rows written", "$, plan included", "$ for time (assumed)"],
    ...months,
  ]);
}

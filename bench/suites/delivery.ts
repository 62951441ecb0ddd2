import { setTimeout } from "node:timers/promises";
import { profile } from "../../chaos/inspector.ts";
import { freePort } from "../../chaos/wire.ts";
import { keysPath } from "../../cli/etsi014-client.ts";
import type { Lifetime } from "../../cli/lifetime.ts";
import { SWEEP_DELAY_MS } from "../../core/limits.ts";
import { chain, joined } from "../chains.ts";
import { redemptionOf } from "../client.ts";
import { alternated, CONNECTIONS, load, ROUNDS, type Sample } from "../load.ts";
import { type Report, ratios } from "../report.ts";
import { startFloor, startRig } from "../rig.ts";

const [SINGLES, BATCHES, BATCH] = [12_000, 2000, 128];
const SUSTAINED_BATCHES = 4000;

/** `enc_keys` and `dec_keys` over one link that is in stock; and over three hops that are being fed. */
export async function delivery(lifetime: Lifetime, report: Report): Promise<void> {
  const floor = await startFloor(lifetime);
  const inspectorPort = await freePort();
  const [short, long] = [chain("a", 1), chain("b", 3)];
  const rig = await startRig(
    lifetime,
    { ...joined(short, long), delivery: { pool_capacity_bits: 2 ** 29 } },
    { inspectorPort },
  );
  await rig.feed("a1", (ROUNDS + 1) * 32 * (SINGLES + BATCH * BATCHES) + 6e6);
  const [master, slave, farMaster, farSlave] = [
    await rig.sae("a0-0"),
    await rig.sae("a1-0"),
    await rig.sae("b0-0"),
    await rig.sae("b3-0"),
  ];

  let issued: string[] = [];
  const issue = (requests: number, number: number) => () => {
    issued = [];
    return load(requests, async () =>
      issued.push(await master.send(`${keysPath("a1-0", "enc_keys")}?number=${number}`)),
    );
  };
  const redeem = (): Promise<Sample> => {
    const bodies = issued.map(redemptionOf);
    return load(bodies.length, (i) => slave.send(keysPath("a0-0", "dec_keys"), bodies[i]));
  };

  // The clock starts when the files appear, on empty links, and stops at the last redemption.
  const shareOne = async (): Promise<unknown> => {
    const keys = await farMaster.send(`${keysPath("b3-0", "enc_keys")}?number=${BATCH}`).catch((error) => {
      if (error.status !== 503) throw error;
    });
    return keys
      ? farSlave.send(keysPath("b0-0", "dec_keys"), redemptionOf(keys))
      : setTimeout(100).then(shareOne);
  };
  const sustained = (): Promise<Sample> => {
    for (const link of Object.keys(long.links))
      rig.drop(link, Math.ceil(1.01 * SUSTAINED_BATCHES * BATCH * 32));
    return load(SUSTAINED_BATCHES, shareOne);
  };

  const rounds = await alternated(
    {
      floor: () => load(SINGLES, () => floor.send("/")),
      "enc_keys, 1 key": issue(SINGLES, 1),
      "dec_keys, 1 key": redeem,
      "a row for each of 128 keys": () => load(BATCHES / 8, () => floor.send(`/${BATCH}`)),
      "enc_keys, 128 keys": issue(BATCHES, BATCH),
      "dec_keys, 128 keys": redeem,
      "3 hops from folders, 128 keys": sustained,
      // Each load lasts for some sweeps of its own, and its last one is over before the next load starts.
    },
    { pauseMs: SWEEP_DELAY_MS + 300 },
  );
  report.loads(`Key delivery, ${CONNECTIONS} connections`, rounds);
  for (const verb of ["enc_keys", "dec_keys"] as const) {
    const [one, many] = [rounds[`${verb}, 1 key`], rounds[`${verb}, 128 keys`]];
    report.judge(`${verb}, 1 key: requests/s, to the floor's`, ratios(one, rounds.floor), { atLeast: 0.8 });
    report.judge(`${verb}, 1 key: p99, to the floor's`, ratios(one, rounds.floor, "p99Ms"), { atMost: 1.5 });
    report.judge(`${verb}, 128 keys: keys/s, to single requests'`, ratios(many, one, "perSecond", BATCH), {
      atLeast: 50,
    });
    report.judge(
      `${verb}, 128 keys: keys/s, to a row for each key`,
      ratios(many, rounds["a row for each of 128 keys"]),
      { atLeast: 5 },
    );
  }

  // A key that is delivered takes one request of each kind.
  const warm = rounds["enc_keys, 128 keys"].map((enc, i) => ({
    ...enc,
    perSecond: 1 / (1 / enc.perSecond + 1 / (rounds["dec_keys, 128 keys"][i]?.perSecond ?? 0)),
  }));
  const parts = {
    "Poly1305 tags": /^oneTimeTag/,
    "ingest: sealing and storing blocks at six ends": /^#?(feed|sync|settle|takeReply|webSocketMessage)$/,
    "relay: reading and padding": /^(send|receive|withKeyFor|deposit|#relay)$/,
    "sweeps and the journal": /^(sweep|append)$/,
    "issue and redemption": /^(encKeys\d*|decKeys\d*|#?issue|redeem|serve|readJson)$/,
  };
  report.table("Where workerd's time goes over 3 hops", await profile(inspectorPort, parts, sustained));
  const fed = rounds["3 hops from folders, 128 keys"];
  report.judge(
    "Sustained over 3 hops: keys/s, to warm enc_keys alone",
    ratios(fed, rounds["enc_keys, 128 keys"]),
    { atLeast: 0.2 },
  );
  report.judge("Sustained over 3 hops: keys/s, to warm issue and redemption", ratios(fed, warm), {
    atLeast: 0.2,
  });
  report.judge(
    "Sustained over 3 hops: Mbit/s (field links give 2)",
    fed.map(({ perSecond }) => (perSecond * BATCH * 256) / 1e6),
    { atLeast: 2 },
  );
}

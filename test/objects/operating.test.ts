import { runDurableObjectAlarm } from "cloudflare:test";
import { expect, test, vi } from "vitest";
import { CHAIN_START, linkFault } from "../../core/journal/chain.ts";
import { networkFileSchema } from "../../core/network/schema.ts";
import {
  directoryOf,
  inboxAt,
  journalAt,
  learnPlaces,
  poolAt,
  tunnelAt,
} from "../../durable-objects/addresses.ts";
import { apply, enc, endAt, env, feed, passTime, ringAlarms, setUp, stubsOf } from "../harness/objects.ts";

const DAY_MS = 86_400_000;

test("retention removes old entries, and keeps a chain that proves they were due", async () => {
  const file = await setUp(["ab"], { journal: { retention_days: 10 } });
  const journal = () => journalAt(env, "a");
  const trim = async () =>
    Promise.all((await stubsOf(env.JOURNAL)).map((stub) => runDurableObjectAlarm(stub)));
  for (let day = 0; day < 5; day++) {
    const json = JSON.stringify({ at: Date.now(), type: "keys_issued", count: 1 });
    await journal().append(
      "test",
      [1, 2, 3].map((n) => ({ sequence: 3 * day + n, json })),
    );
    passTime(4 * DAY_MS);
  }
  await trim();
  const { start, lines } = await journal().read(0, 100);
  expect(lines.map(({ sequence }) => sequence)).toEqual([9, 10, 11, 12, 13, 14, 15]);
  expect(lines.map((line, i) => linkFault(lines[i - 1] ?? start, line)).filter(Boolean)).toEqual([]);
  expect(start).not.toEqual(CHAIN_START);
  expect(await journal().metrics()).toMatchObject([{ value: 15 }]);

  await apply({ ...file, journal: { retention_days: 1 } });
  await trim();
  expect((await journal().read(0, 100)).lines.map(({ sequence }) => sequence)).toEqual([15]);
});

test("a pool knows its rates, and when it runs dry", async () => {
  await setUp(["ab"]);
  await feed("ab", 96_000);
  await ringAlarms();
  passTime(600_000);
  await enc("A", "B", { number: 997 });
  await ringAlarms();
  const end = endAt("a", "ab");
  // 32,000 bytes went in the last five minutes, and twice that is left.
  expect((await poolAt(env, end).report(end)).trend).toEqual({
    inBytesPerSecond: 0,
    outBytesPerSecond: 32_000 / 300,
    dryInSeconds: 600,
  });
  expect(
    [...new Set((await poolAt(env, end).history(end)).map(({ stockBytes }) => stockBytes))].slice(-2),
  ).toEqual([96_000, 64_000]);
  passTime(600_000);
  expect((await poolAt(env, end).report(end)).trend.dryInSeconds).toBeNull();
});

test("a node's objects are made in its jurisdiction and near its hint, and it can never change the first", async () => {
  await setUp(["ab"]);
  const applied = (nodes) =>
    directoryOf(env).apply(networkFileSchema.parse({ nodes }), {
      operator: "test",
      dryRun: false,
      allowKeyLoss: true,
    });
  await applied({ eu: { jurisdiction: "eu", location_hint: "weur" } });

  // workerd has no jurisdictions, so a namespace stands in. This isolate has not heard of the node.
  const getByName = vi.fn(() => ({ report: () => "confined" }));
  const confined = { jurisdiction: vi.fn(() => ({ getByName })) };
  expect(await tunnelAt({ ...env, TUNNEL: confined }, "eu").report("eu")).toBe("confined");
  inboxAt({ ...env, INBOX: confined }, { master: "m", node: "eu" });
  expect(confined.jurisdiction.mock.calls).toEqual([["eu"], ["eu"]]);
  expect(getByName.mock.calls.map(([, options]) => options)).toEqual([
    { locationHint: "weur" },
    { locationHint: "weur" },
  ]);
  learnPlaces(new Map([["eu", {}]]));

  await applied({ other: {} });
  expect((await applied({ eu: { jurisdiction: "us" } })).reason).toContain("cannot move");
  expect((await applied({ a: { jurisdiction: "eu" } })).reason).toContain("made in no jurisdiction");
});

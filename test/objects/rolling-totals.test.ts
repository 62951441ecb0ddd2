import { runInDurableObject } from "cloudflare:test";
import { afterEach, expect, test, vi } from "vitest";
import { CHARGES_TABLE, RollingTotals } from "../../durable-objects/policy-counter/rolling-totals.ts";
import { Store } from "../../durable-objects/storage/store.ts";
import { env } from "../harness/objects.ts";

const [MINUTE, HOUR] = [60_000, 3_600_000];

afterEach(() => vi.useRealTimers());

test("a busy minute becomes one row, whose charges never lapse early and cannot be refunded", () =>
  runInDurableObject(env.INBOX.getByName("totals"), (_, { storage }) => {
    const store = new Store(storage, [CHARGES_TABLE]);
    const totals = new RollingTotals({ store, alarm: { noLaterThan() {} } });
    const start = Math.ceil(Date.now() / HOUR) * HOUR;
    const charges = [];
    // Ten busy minutes, and then ten quiet ones.
    for (let at = start + 1; at < start + 20 * MINUTE; at += at < start + 10 * MINUTE ? 700 : 9000) {
      vi.setSystemTime(at);
      const amount = BigInt(1 + (at % 97));
      charges.push({ at, amount, receipt: totals.charge("a", amount) });
      totals.prune();
    }
    const since = (time) => charges.reduce((sum, { at, amount }) => (at > time ? sum + amount : sum), 0n);
    expect(totals.within("a", MINUTE)).toBe(since(Date.now() - MINUTE));
    expect(store.rows("SELECT * FROM charges WHERE at <= ?", start + 10 * MINUTE)).toHaveLength(10);

    for (const { receipt } of charges.filter(({ at }) => at < start + 10 * MINUTE))
      totals.reduce(receipt, 0n);
    for (let from = start; from < start + 21 * MINUTE; from += 13_000) {
      vi.setSystemTime(from + HOUR);
      const mostLate = from < start + 10 * MINUTE ? MINUTE : 0;
      expect(totals.within("a", HOUR)).toBeGreaterThanOrEqual(since(from));
      expect(totals.within("a", HOUR)).toBeLessThanOrEqual(since(from - mostLate));
    }
  }));

import type { SealFacts } from "../../core/journal/events.ts";
import { Throttle } from "../../core/policy/throttle.ts";
import type { Refusal } from "../../core/refusal.ts";
import { sealError } from "../../core/seal/errors.ts";
import { clientScope, packageScope, type RateLimit, SERVER_SCOPE } from "../../core/seal/services.ts";
import type { Books } from "../storage/books.ts";
import type { Cell } from "../storage/store.ts";
import type { RollingTotals } from "./rolling-totals.ts";

/** Anyone can cause a refusal, so past this many they are recorded as counts. */
const REFUSALS_PER_MINUTE = 60;

/** One shard's part of Seal: some rate limits, a copy of the kill switches, and the record of what passed through it. */
export class SealLedger {
  readonly #books: Books;
  readonly #totals: RollingTotals;
  readonly #switchedOff: Cell<string[]>;
  readonly #refusals = new Throttle(REFUSALS_PER_MINUTE);
  readonly #uncounted = new Map<string, number>();

  constructor(books: Books, totals: RollingTotals) {
    this.#books = books;
    this.#totals = totals;
    this.#switchedOff = books.store.cell<string[]>("seal switches", []);
  }

  get switchedOff(): string[] {
    return this.#switchedOff.value;
  }

  admit(facts: SealFacts, limits: readonly RateLimit[]): Refusal | undefined {
    if (this.#isOff(facts)) return sealError("Disabled");
    for (const { scope, setting, most, windowMs } of limits.toSorted((a, b) => b.windowMs - a.windowMs)) {
      const excess = this.#totals.within(scope, windowMs) + 1n - BigInt(most);
      if (excess <= 0n) continue;
      return {
        ...sealError("RateLimited", `${setting} is ${most}`),
        retryAfterSeconds: this.#totals.secondsToShed(scope, windowMs, excess),
      };
    }
    this.#books.store.commit(() => {
      for (const scope of new Set(limits.map((limit) => limit.scope))) this.#totals.charge(scope, 1n);
    });
    return undefined;
  }

  release({ isHex: _, ...facts }: SealFacts, ids: string[]): Refusal | undefined {
    if (this.#isOff(facts)) return sealError("Disabled");
    this.#books.ledger.record({ type: "seal_released", ...facts, ids });
    return undefined;
  }

  noteRefusal({ isHex: _, ...facts }: SealFacts, error: string): void {
    if (this.#refusals.take("", Date.now()) === 0)
      this.#books.ledger.record({ type: "seal_refused", ...facts, error, count: 1 });
    else this.#uncounted.set(error, (this.#uncounted.get(error) ?? 0) + 1);
    this.#books.alarm.soon();
  }

  /** Only one shard is given the operator, and puts the change on the record. */
  setSwitch(scope: string, enabled: boolean, operator: string | undefined): void {
    this.#books.store.commit(() => {
      this.#switchedOff.set([
        ...this.switchedOff.filter((other) => other !== scope),
        ...(enabled ? [] : [scope]),
      ]);
      if (operator !== undefined)
        this.#books.ledger.record({ type: "seal_switched", scope, enabled, operator });
    });
  }

  /** Called inside the ledger's sweep. */
  fold(): void {
    for (const [error, count] of this.#uncounted)
      this.#books.ledger.record({ type: "seal_refused", error, count });
    this.#uncounted.clear();
  }

  #isOff({ client = "", packageId = "", calledId = packageId }: SealFacts): boolean {
    return [SERVER_SCOPE, clientScope(client), packageScope(packageId), packageScope(calledId)].some(
      (scope) => this.switchedOff.includes(scope),
    );
  }
}

import { DurableObject } from "cloudflare:workers";
import type { Ask } from "../../core/keys/allotment.ts";
import type { Quota } from "../../core/policy/sharing.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import { counterName, type Subject } from "../addresses.ts";
import type { Env } from "../env.ts";
import { Addressed } from "../storage/addressed.ts";
import { type Books, openBooks } from "../storage/books.ts";
import { LEDGER_TABLE } from "../storage/ledger.ts";
import { type Drawing, Quotas } from "./quotas.ts";
import { CHARGES_TABLE, type Receipt, RollingTotals } from "./rolling-totals.ts";

const MIGRATIONS = [`${LEDGER_TABLE} ${CHARGES_TABLE}`];

/** What one subject of a policy has used. It checks and charges in one step. */
export class PolicyCounter extends DurableObject<Env> {
  readonly #books: Books;
  readonly #totals: RollingTotals;
  readonly #parts: Addressed<Subject, { subject: Subject; quotas: Quotas }>;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    this.#books = openBooks(ctx, MIGRATIONS);
    this.#totals = new RollingTotals(this.#books);
    this.#parts = new Addressed(this.#books.store, (subject) => ({
      subject,
      quotas: new Quotas(this.#totals, subject.name),
    }));
  }

  allowance(subject: Subject, quotas: readonly Quota[], neededBytes: number): number | Refusal {
    return this.#parts.at(subject).quotas.allowance(quotas, neededBytes);
  }

  draw(subject: Subject, quotas: readonly Quota[], ask: Ask): Drawing | Refusal {
    const drawn = this.#parts.at(subject).quotas.draw(quotas, ask);
    // A buffer that goes unfilled has refused nobody.
    if (isRefusal(drawn) && ask.neededBytes > 0) this.noteRefusal(subject, drawn);
    return drawn;
  }

  /** The batch came out shorter than was charged, or was abandoned. */
  reduce(receipt: Receipt, lengthBytes: number): void {
    this.#books.store.commit(() => this.#totals.reduce(receipt, BigInt(lengthBytes)));
  }

  noteRefusal(subject: Subject, { refused, reason }: Refusal): void {
    const { name } = this.#parts.at(subject).subject;
    this.#books.ledger.record({ type: "policy_refused", subject: name, code: refused, reason });
  }

  override alarm(): Promise<void> {
    return this.#books.alarm.ring("counter sweep", () => {
      const { subject } = this.#parts.resumed();
      return this.#books.ledger.sweep(this.env, subject.node, counterName(subject), () =>
        this.#totals.prune(),
      );
    });
  }
}

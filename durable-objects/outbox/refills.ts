import type { Ask } from "../../core/keys/allotment.ts";
import type { Network } from "../../core/network/network.ts";
import { saeQuotas } from "../../core/policy/sharing.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { batchName, lastIssueTime } from "../../core/relay/batch.ts";
import { type OutboxAddress, saeSubject } from "../addresses.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import { asRefusal } from "../log.ts";
import { metered } from "../policy-counter/metered.ts";
import type { Books } from "../storage/books.ts";
import type { KeyBuffer } from "./buffer.ts";
import { fitAsk, type Plan, Planner } from "./plan.ts";
import { type Relayed, relayBatch, type Setback } from "./relay.ts";
import type { BatchNames } from "./series.ts";

/** Fills an outbox's buffer, one batch at a time. A batch enters only once every inbox holds it. */
export class Refills {
  readonly #env: Env;
  readonly #books: Books;
  readonly #address: OutboxAddress;
  readonly #buffer: KeyBuffer;
  readonly #names: BatchNames;
  #running: Promise<Refusal | undefined> | undefined;

  constructor(env: Env, books: Books, address: OutboxAddress, buffer: KeyBuffer, names: BatchNames) {
    this.#env = env;
    this.#books = books;
    this.#address = address;
    this.#buffer = buffer;
    this.#names = names;
  }

  /** The refill under way, if any. It never rejects. */
  get running(): Promise<Refusal | undefined> | undefined {
    return this.#running;
  }

  start(ask: Ask): Promise<Refusal | undefined> {
    this.#running ??= this.#refill(ask)
      .catch(relayFault)
      .finally(() => {
        this.#running = undefined;
      });
    return this.#running;
  }

  async #refill(ask: Ask): Promise<Refusal | undefined> {
    const planner = new Planner(this.#env, await currentNetwork(this.#env), this.#address);
    const subject = saeSubject(this.#address.master);
    return planner.persist(ask.leastBytes, async (plan) => {
      const fitted = fitAsk(ask, plan);
      if (isRefusal(fitted)) return fitted;
      const outcome: Relayed | Setback = await metered(
        this.#env,
        subject,
        plan.source === "random" ? [] : saeQuotas(planner.network, subject.name),
        fitted,
        (allowed) => this.#relay(planner.network, plan, allowed),
        (relayed) => (isRefusal(relayed) ? 0 : relayed.batch.lengthBytes),
      );
      return isRefusal(outcome) ? outcome : undefined;
    });
  }

  async #relay(network: Network, plan: Plan, ask: Ask): Promise<Relayed | Setback> {
    const lifetimeMs = network.delivery.key_lifetime_seconds * 1000;
    const { heading, idSecret } = await this.#names.next(lifetimeMs);
    const outcome = await relayBatch(this.#env, network, plan, { batch: heading, idSecret, ask }).catch(
      relayFault,
    );
    if (isRefusal(outcome)) {
      const batch = batchName(heading.series.id, heading.number);
      const master = this.#address.master.id;
      this.#books.ledger.record({ type: "batch_abandoned", batch, master, reason: outcome.reason });
    } else this.#buffer.add(outcome, lastIssueTime(heading.expiresAt, lifetimeMs));
    return outcome;
  }
}

function relayFault(error: unknown): Refusal {
  return asRefusal("relay", error, refuse("unreachable", "a node on the path did not answer"));
}

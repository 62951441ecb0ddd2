import type { Ask } from "../../core/keys/allotment.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { batchName, lastIssueTime } from "../../core/relay/batch.ts";
import type { OutboxAddress } from "../addresses.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import { logFault } from "../log.ts";
import type { Books } from "../storage/books.ts";
import type { KeyBuffer } from "./buffer.ts";
import { planFor } from "./plan.ts";
import { fitAsk, relayBatch } from "./relay.ts";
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
    const network = await currentNetwork(this.#env);
    const plan = await planFor(this.#env, network, this.#address);
    if (isRefusal(plan)) return plan;
    const fitted = fitAsk(ask, plan);
    if (isRefusal(fitted)) return fitted;

    const lifetimeMs = network.delivery.key_lifetime_seconds * 1000;
    const { heading, idSecret } = await this.#names.next(lifetimeMs);
    const relayed = await relayBatch(this.#env, plan, heading, idSecret, fitted).catch(relayFault);
    if (isRefusal(relayed)) {
      const batch = batchName(heading.series.id, heading.number);
      this.#books.ledger.record({
        type: "batch_abandoned",
        batch,
        master: this.#address.master.id,
        reason: relayed.reason,
      });
      return relayed;
    }
    this.#buffer.add(relayed, lastIssueTime(heading.expiresAt, lifetimeMs));
    return undefined;
  }
}

function relayFault(error: unknown): Refusal {
  logFault("relay", error);
  return refuse("unreachable", "a node on the path did not answer");
}

import { isRefusal, type Refusal } from "../../core/refusal.ts";
import type { CounterMark } from "../../core/tunnel/protocol.ts";
import { counterName, counterOf, type Subject } from "../addresses.ts";
import type { Env } from "../env.ts";
import type { Books } from "../storage/books.ts";
import type { Cell } from "../storage/store.ts";
import type { Site } from "./custodian.ts";

const WITNESS_MS = 2000;

/** Brings signing keys' counters to the bridge, and calls back those that found it away. */
export class KeyWitness {
  readonly #env: Env;
  readonly #books: Books;
  readonly #site: Site;
  readonly #owed: Cell<Subject[]>;

  constructor(env: Env, books: Books, site: Site) {
    this.#env = env;
    this.#books = books;
    this.#site = site;
    this.#owed = books.store.cell<Subject[]>("owed signing keys", []);
  }

  /** Gives the highest counter that the bridge had seen. */
  async witness(subject: Subject, mark: CounterMark): Promise<number | Refusal> {
    const answer = await this.#site.call("attend", { mark, epochs: [] }, WITNESS_MS);
    if (!isRefusal(answer)) return answer.witnessed;
    if (this.#owed.value.every((owed) => counterName(owed) !== counterName(subject)))
      this.#owed.set([...this.#owed.value, subject]);
    if (this.#site.isConnected()) this.#books.alarm.soon();
    return answer;
  }

  /** For the alarm. */
  async callBack(): Promise<void> {
    for (const subject of this.#site.isConnected() ? this.#owed.value : []) {
      await counterOf(this.#env, subject).attend();
      this.#owed.set(this.#owed.value.filter((owed) => counterName(owed) !== counterName(subject)));
    }
  }
}

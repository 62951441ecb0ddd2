import { setImmediate } from "node:timers/promises";
import type { Params } from "../../core/calls.ts";
import { messageOf, type Refusal, refuse } from "../../core/refusal.ts";
import type { BRIDGE_METHODS, CounterMark, SiteAnswer } from "../../core/tunnel/protocol.ts";
import type { Token } from "../token/token.ts";
import type { WitnessRecord } from "./witness-record.ts";

const WITHDRAWN = "the site has withdrawn its storage keys; `keyhop custody resume` lets it make new ones";
export const NO_TOKEN = "the bridge file has no [token], or had none when the bridge started";

/** So that a deployment which has turned hostile cannot fill the token. */
const MOST_STORAGE_KEYS = 64;

/** The site's part in custody: it witnesses counters, and lends each object a key that is derived in the token. */
export class CustodyDesk {
  readonly #record: WitnessRecord;
  readonly #token: Token | undefined;
  #batch: { marks: CounterMark[]; before: Promise<number[]> } | undefined;

  constructor(record: WitnessRecord, token: Token | undefined) {
    this.#record = record;
    this.#token = token;
  }

  /** Resolves once the counter is on disk. Marks that arrive together share a write. */
  async witness(mark: CounterMark): Promise<number> {
    const marks: CounterMark[] = [];
    this.#batch ??= {
      marks,
      before: setImmediate().then(() => {
        this.#batch = undefined;
        return this.#record.witness(marks);
      }),
    };
    const { marks: open, before } = this.#batch;
    const i = open.push(mark) - 1;
    return (await before)[i] as number;
  }

  async attend({ mark, epochs }: Params<typeof BRIDGE_METHODS, "attend">): Promise<SiteAnswer> {
    const witnessed = await this.witness(mark);
    const { goneBelow, isWithdrawn } = this.#record.custody;
    const answer: SiteAnswer = { witnessed, goneBelow, keys: [], fault: null };
    for (const epoch of epochs) {
      const key =
        epoch < goneBelow || isWithdrawn
          ? refuse("forbidden", isWithdrawn ? WITHDRAWN : "that storage key is destroyed")
          : await this.#withToken((token) => token.deriveStorageKey(epoch, Buffer.from(mark.object, "hex")));
      // Only a key that the site has given up is gone. One that is missing may be in the right token.
      if (key instanceof Uint8Array) answer.keys.push({ epoch, key });
      else
        answer.fault =
          key?.reason ??
          `the token has no storage key ${epoch}; attach the one that has, or run \`keyhop custody withdraw\` to give that key up`;
    }
    return answer;
  }

  make(): Promise<number | Refusal> {
    return this.#withToken(async (token) => {
      if (this.#record.custody.isWithdrawn) return refuse("forbidden", WITHDRAWN);
      if ((await token.storageKeys()).length >= MOST_STORAGE_KEYS)
        return refuse("overloaded", `the token already has ${MOST_STORAGE_KEYS} storage keys`);
      const epoch = this.#record.takeEpoch();
      await token.makeStorageKey(epoch);
      if (epoch >= this.#record.custody.goneBelow) return epoch;
      await token.destroyStorageKey(epoch);
      return refuse("forbidden", WITHDRAWN);
    });
  }

  /** They count as gone from before the first is destroyed. */
  destroyBelow(below: number): Promise<number[] | Refusal> {
    return this.#withToken(async (token) => {
      const all = await token.storageKeys();
      this.#record.retireBelow(Math.min(below, 1 + Math.max(this.#record.custody.lastEpoch, ...all)));
      const epochs = all.filter((epoch) => epoch < below);
      for (const epoch of epochs) await token.destroyStorageKey(epoch);
      return epochs;
    });
  }

  async #withToken<T>(task: (token: Token) => Promise<T>): Promise<T | Refusal> {
    if (!this.#token) return refuse("misconfigured", NO_TOKEN);
    return task(this.#token).catch((error) =>
      refuse("unreachable", `the token failed: ${messageOf(error)}`.slice(0, 400)),
    );
  }
}

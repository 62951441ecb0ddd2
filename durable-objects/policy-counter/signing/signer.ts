import { Batcher } from "../../../core/batcher.ts";
import { concat } from "../../../core/bytes.ts";
import { sha256Hex } from "../../../core/gate/certificate.ts";
import { Gathering } from "../../../core/gathering.ts";
import type { SignRequestFacts } from "../../../core/journal/events.ts";
import { isRefusal, type Refusal, refuse } from "../../../core/refusal.ts";
import type { Chain } from "../../../core/signing/addresses.ts";
import { type Intent, recordsOf } from "../../../core/signing/intent.ts";
import { decodeFailure, judge, type Transaction } from "../../../core/signing/judge.ts";
import type { Verdict } from "../../../core/signing/messages.ts";
import type { ConfiguredKey } from "../../../core/signing/schema.ts";
import { signingInput } from "../../../core/signing/signature.ts";
import { verdictOf } from "../../../core/signing/verdict.ts";
import { MAX_SIGN_ORDERS, type SignOrder, type SignOutcome } from "../../../core/tunnel/protocol.ts";
import { keySubject, type Subject, tunnelAt } from "../../addresses.ts";
import type { Env } from "../../env.ts";
import { logFault } from "../../log.ts";
import type { Books } from "../../storage/books.ts";
import type { Receipt } from "../rolling-totals.ts";
import type { Allowance } from "./allowance.ts";
import { hsmOffline, type Identity, type KeyState, type LoadedKey } from "./key-state.ts";
import type { Signings } from "./signings.ts";

export const BAD_TOKEN = refuse("unauthenticated", "bad or missing signer token");

export interface SignRequest {
  readonly revision: number;
  readonly tokenHash: string;
  readonly requestId: string;
  /** The chain of the route that was called. */
  readonly chain: Chain;
  /** Left out if it was not base64. */
  readonly transaction?: Transaction;
}

/** A request that the policy has let through. */
interface Job {
  readonly name: string;
  readonly facts: SignRequestFacts;
  readonly entry: ConfiguredKey;
  readonly identity: Identity;
  readonly input: Uint8Array;
  /** None if an earlier attempt was charged, and may have been signed. */
  readonly receipts: readonly Receipt[];
}

/** Checks and charges in one step, asks the HSM, and commits the outcome before it releases a signature. */
export class Signer {
  /** Requests that arrive together share one durable write, and one call to the HSM. */
  readonly #arrivals = new Gathering();
  readonly #orders: Batcher<{ subject: Subject; order: SignOrder }, SignOutcome>;
  readonly #books: Books;
  readonly #state: KeyState;
  readonly #allowance: Allowance;
  readonly #signings: Signings;
  readonly #inFlight = new Map<string, Promise<Uint8Array | Refusal>>();

  constructor(env: Env, books: Books, state: KeyState, allowance: Allowance, signings: Signings) {
    this.#orders = new Batcher(MAX_SIGN_ORDERS, (items) => {
      const subject = items[0]?.subject as Subject;
      return tunnelAt(env, subject.node).sign(
        state.mark(subject),
        items.map(({ order }) => order),
      );
    });
    this.#books = books;
    this.#state = state;
    this.#allowance = allowance;
    this.#signings = signings;
  }

  get inFlight(): number {
    return this.#inFlight.size;
  }

  async sign(subject: Subject, request: SignRequest): Promise<Uint8Array | Refusal> {
    const { revision, tokenHash, requestId, transaction } = request;
    if (this.#state.clientWith(tokenHash) === undefined) return BAD_TOKEN;
    const digest = transaction ? sha256Hex(transaction.bytes) : "";
    const facts = { label: subject.name, chain: subject.kind, requestId, digest };
    const unchecked = this.#state.isChecked ? undefined : await this.#state.tellBridge(subject);
    await this.#arrivals.join();
    const key = await this.#state.load(subject, revision);
    const begun = isRefusal(key) ? key : this.#begin(key, request, facts, unchecked);
    if (isRefusal(begun)) return this.#refuse(facts, begun);
    const signature = await begun.signature;
    if (isRefusal(signature)) return begun.isRepeat ? this.#refuse(facts, signature) : signature;

    // The switch may have been thrown, or the client revoked, while the HSM worked. The charge then stays.
    const now = await this.#state.load(subject, revision);
    const withheld = isRefusal(now) ? now : this.#barred(now.entry, tokenHash);
    if (withheld) return this.#refuse(facts, withheld);
    if (begun.isRepeat) this.#books.ledger.record({ type: "sign_replayed", ...facts });
    return signature;
  }

  /** What `sign` would decide now. It signs nothing and charges nothing. */
  async check(subject: Subject, revision: number, bytes: Uint8Array): Promise<Verdict | Refusal> {
    const key = await this.#state.load(subject, revision);
    if (isRefusal(key)) return key;
    const { entry, identity } = key;
    if (isRefusal(identity)) return identity;
    const intent = judge(
      { ...entry, address: identity.address },
      this.#state.policyOf(entry),
      { bytes },
      Date.now(),
    );
    const isCharged = this.#signings.find(signingName(identity, sha256Hex(bytes))) !== undefined;
    return verdictOf(intent, isRefusal(intent) ? intent : this.#denialOf(entry, intent, isCharged));
  }

  /** It has no `await`, so nothing comes between the checks and the charge. */
  #begin(
    { network, entry, identity }: LoadedKey,
    { chain, tokenHash, transaction }: SignRequest,
    facts: SignRequestFacts,
    unchecked: Refusal | undefined,
  ): { signature: Promise<Uint8Array | Refusal>; isRepeat: boolean } | Refusal {
    const client = this.#state.clientWith(tokenHash);
    if (client === undefined) return BAD_TOKEN;
    if (chain !== entry.chain)
      return { ...refuse("bad_request", `key is not a ${chain} key`), cause: "wrong_chain" };
    if (!transaction) return decodeFailure("the transaction is not standard, padded base64");
    // Before decoding, so that a client which has been stopped costs nothing.
    const stopped = this.#state.stopped(entry);
    if (stopped) return stopped;
    if (isRefusal(identity)) return identity;
    const policy = this.#state.policyOf(entry);
    const intent = judge({ ...entry, address: identity.address }, policy, transaction, Date.now());
    if (isRefusal(intent)) return intent;

    const name = signingName(identity, facts.digest);
    const [running, earlier] = [this.#inFlight.get(name), this.#signings.find(name)];
    const refusal = this.#denialOf(entry, intent, Boolean(running ?? earlier));
    if (refusal) return refusal;
    if (running) return { signature: running, isRepeat: true };
    const input = signingInput(entry, transaction.bytes);
    if (earlier?.signature) return { signature: Promise.resolve(earlier.signature), isRepeat: true };

    if (unchecked) return unchecked;
    const receipts = earlier
      ? []
      : this.#books.store.commit(() => {
          const { chainId, calls, uncapped, spends } = intent;
          this.#signings.begin(name, Date.now() + 1000 * network.file.signing.replay_window_secs);
          this.#books.ledger.record({
            type: "sign_charged",
            ...facts,
            client,
            chainId,
            calls,
            uncapped,
            spends: recordsOf(spends),
          });
          return this.#allowance.charge(policy, intent);
        });
    const signature = this.#askHsm({ name, facts, entry, identity, input, receipts }).finally(() =>
      this.#inFlight.delete(name),
    );
    this.#inFlight.set(name, signature);
    return { signature, isRepeat: false };
  }

  #denialOf(entry: ConfiguredKey, intent: Intent, isCharged: boolean): Refusal | undefined {
    const stopped = this.#state.stopped(entry);
    if (stopped) return stopped;
    if (isCharged) return intent.denial;
    const policy = this.#state.policyOf(entry);
    return (
      this.#allowance.rateRefusal(policy) ??
      intent.denial ??
      this.#allowance.dailyRefusal(entry.chain, policy, intent)
    );
  }

  #barred(entry: ConfiguredKey, tokenHash: string): Refusal | undefined {
    if (this.#state.clientWith(tokenHash) === undefined) return BAD_TOKEN;
    return this.#state.stopped(entry);
  }

  /** The runtime holds this call back until the charge is durable. */
  async #askHsm(job: Job): Promise<Uint8Array | Refusal> {
    const { facts, entry, identity, input } = job;
    const startedAt = Date.now();
    const order = { label: entry.label, publicKey: identity.publicKey, input: concat([input]) };
    const outcome = await this.#orders
      .add({ subject: keySubject(entry), order })
      .catch((error): SignOutcome => {
        logFault("call to the HSM", error);
        return { unknown: "the tunnel did not answer" };
      });
    if ("unknown" in outcome) {
      const reason = `hsm: ${outcome.unknown}; the charge stays, and the same request may be sent again`;
      return this.#fail(job, { ...refuse("unreachable", reason), cause: "hsm_outcome_unknown" }, false);
    }
    if ("unsigned" in outcome) {
      return this.#fail(
        job,
        { ...hsmOffline(outcome.unsigned), retryAfterSeconds: outcome.retryAfterSeconds },
        true,
      );
    }
    const signature = concat([outcome.signature]);
    if (!identity.verify(input, signature)) {
      return this.#fail(
        job,
        { ...refuse("fault", "hsm: its signature does not verify"), cause: "hsm_bad_signature" },
        false,
      );
    }
    this.#books.store.commit(() => {
      this.#signings.complete(job.name, signature);
      const [signatureDigest, tookMs] = [sha256Hex(signature), Date.now() - startedAt];
      this.#books.ledger.record({ type: "signed", ...facts, signatureDigest, tookMs });
    });
    return signature;
  }

  #fail({ name, facts, receipts }: Job, refusal: Refusal, isCertain: boolean): Refusal {
    const refunded = isCertain && receipts.length > 0;
    this.#books.store.commit(() => {
      if (refunded) {
        this.#allowance.refund(receipts);
        this.#signings.cancel(name);
      }
      this.#books.ledger.record({ type: "sign_failed", ...facts, ...causeOf(refusal), refunded });
    });
    return refusal;
  }

  #refuse(facts: SignRequestFacts, refusal: Refusal): Refusal {
    this.#books.ledger.record({ type: "sign_refused", ...facts, ...causeOf(refusal) });
    return refusal;
  }
}

/** With the address, since the key behind a label can be replaced. */
function signingName({ address }: Identity, digest: string): string {
  return `${digest} ${address}`;
}

function causeOf({ cause, refused, reason }: Refusal): { code: string; reason: string } {
  return { code: cause ?? refused, reason };
}

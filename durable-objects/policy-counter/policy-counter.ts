import { DurableObject } from "cloudflare:workers";
import type { CounterState } from "../../core/admin/backup.ts";
import type { SealFacts } from "../../core/journal/events.ts";
import type { Ask } from "../../core/keys/allotment.ts";
import type { Quota } from "../../core/policy/sharing.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import type { RateLimit } from "../../core/seal/services.ts";
import { CHAINS } from "../../core/signing/addresses.ts";
import type { AdminSnapshot, Verdict } from "../../core/signing/messages.ts";
import type { Overlay } from "../../core/signing/policy.ts";
import { counterName, type Subject } from "../addresses.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import { type Books, openBooks } from "../storage/books.ts";
import { LEDGER_TABLE } from "../storage/ledger.ts";
import type { Cell } from "../storage/store.ts";
import { type Drawing, Quotas } from "./quotas.ts";
import { CHARGES_TABLE, type Receipt, RollingTotals } from "./rolling-totals.ts";
import { SealLedger } from "./seal-ledger.ts";
import { Allowance } from "./signing/allowance.ts";
import { type Holder, KeyState } from "./signing/key-state.ts";
import { Signer, type SignRequest } from "./signing/signer.ts";
import { SIGNINGS_TABLE, Signings } from "./signing/signings.ts";
import { snapshotOf } from "./signing/snapshot.ts";

const MIGRATIONS = [`${LEDGER_TABLE} ${CHARGES_TABLE} ${SIGNINGS_TABLE}`];

/** What one subject of a policy has used. It checks and charges in one step. */
export class PolicyCounter extends DurableObject<Env> {
  readonly #books: Books;
  readonly #subject: Cell<Subject | null>;
  readonly #totals: RollingTotals;
  readonly #key: KeyState;
  readonly #allowance: Allowance;
  readonly #signings: Signings;
  readonly #signer: Signer;
  readonly #seal: SealLedger;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    this.#books = openBooks(ctx, MIGRATIONS);
    this.#subject = this.#books.store.cell<Subject | null>("address", null);
    this.#totals = new RollingTotals(this.#books);
    this.#seal = new SealLedger(this.#books, this.#totals);
    this.#key = new KeyState(env, this.#books);
    this.#allowance = new Allowance(this.#totals);
    this.#signings = new Signings(this.#books);
    this.#signer = new Signer(env, this.#books, this.#key, this.#allowance, this.#signings);
  }

  // For an SAE or a neighbour

  allowance(subject: Subject, quotas: readonly Quota[], neededBytes: number): number | Refusal {
    return new Quotas(this.#totals, subject.name).allowance(quotas, neededBytes);
  }

  draw(subject: Subject, quotas: readonly Quota[], ask: Ask): Drawing | Refusal {
    const drawn = new Quotas(this.#totals, this.#at(subject).name).draw(quotas, ask);
    // A buffer that goes unfilled has refused nobody.
    if (isRefusal(drawn) && ask.neededBytes > 0) this.noteRefusal(subject, drawn);
    return drawn;
  }

  /** The batch came out shorter than was charged, or was abandoned. */
  reduce(receipt: Receipt, lengthBytes: number): void {
    this.#books.store.commit(() => this.#totals.reduce(receipt, BigInt(lengthBytes)));
  }

  noteRefusal(subject: Subject, { refused, reason }: Refusal): void {
    this.#books.ledger.record({
      type: "policy_refused",
      subject: this.#at(subject).name,
      code: refused,
      reason,
    });
  }

  // For a signing key's client

  admits(tokenHash: string): boolean {
    return this.#key.clientWith(tokenHash) !== undefined;
  }

  sign(subject: Subject, request: SignRequest): Promise<Uint8Array | Refusal> {
    return this.#signer.sign(this.#at(subject), request);
  }

  async snapshot(subject: Subject, revision: number): Promise<AdminSnapshot | Refusal> {
    const key = await this.#key.load(this.#at(subject), revision);
    return isRefusal(key)
      ? key
      : { ...snapshotOf(key, this.#key, this.#allowance), in_flight: this.#signer.inFlight };
  }

  // For a signing key's operators

  check(subject: Subject, revision: number, transaction: Uint8Array): Promise<Verdict | Refusal> {
    return this.#signer.check(this.#at(subject), revision, transaction);
  }

  /** The bridge is asked first, so that the key is not released only to be found behind. */
  async release(subject: Subject, operator: string): Promise<void> {
    await this.#key.tellBridge(this.#at(subject));
    this.#key.release(subject.name, operator);
  }

  setHolder(subject: Subject, serial: number, holder: Holder | null): void {
    this.#at(subject);
    this.#key.setHolder(serial, holder);
  }

  setSwitch(subject: Subject, enabled: boolean, operator: string): void {
    this.#key.setSwitch(this.#at(subject).name, enabled, operator);
  }

  /** Adds fields to the overlay. `null` removes the overlay. */
  setOverlay(subject: Subject, fields: Overlay | null, operator: string): void {
    this.#key.setOverlay(this.#at(subject).name, fields, operator);
  }

  /** The key has left the network file. If it returns, its spending and its kill switch still count. */
  retire(subject: Subject, operator: string): void {
    this.setOverlay(subject, null, operator);
    this.#key.forgetIdentity();
  }

  /** The bridge is back, and has yet to see the key's counter. */
  attend(): void {
    this.#books.alarm.soon();
  }

  /** The key's policy has changed, which must not wait for a cache. */
  async recheck(revision: number): Promise<void> {
    await currentNetwork(this.env, revision);
  }

  // For one of Seal's shards

  admitSeal(subject: Subject, facts: SealFacts, limits: readonly RateLimit[]): Refusal | undefined {
    this.#at(subject);
    return this.#seal.admit(facts, limits);
  }

  releaseSeal(subject: Subject, facts: SealFacts, ids: string[]): Refusal | undefined {
    this.#at(subject);
    return this.#seal.release(facts, ids);
  }

  noteSealRefusal(subject: Subject, facts: SealFacts, error: string): void {
    this.#at(subject);
    this.#seal.noteRefusal(facts, error);
  }

  setSealSwitch(subject: Subject, scope: string, enabled: boolean, operator: string | undefined): void {
    this.#at(subject);
    this.#seal.setSwitch(scope, enabled, operator);
  }

  sealSwitches(): string[] {
    return this.#seal.switchedOff;
  }

  // For backups

  backUp(): CounterState {
    return { ...this.#key.backUp(), charges: this.#totals.summary(), seal_switches: this.#seal.switchedOff };
  }

  restore(subject: Subject, state: CounterState): void {
    this.#books.store.commit(() => {
      this.#totals.restore(state.charges);
      for (const scope of state.seal_switches) this.#seal.setSwitch(scope, false, undefined);
      if (isKey(this.#at(subject))) this.#key.restore(subject.name, state);
    });
  }

  override alarm(): Promise<void> {
    return this.#books.alarm.ring("counter sweep", async () => {
      const subject = this.#subject.value as Subject;
      await this.#books.ledger.sweep(this.env, subject.node, counterName(subject), () => {
        this.#totals.prune();
        this.#signings.prune();
        this.#seal.fold();
      });
      // Charges are witnessed as they are signed. This is for kill switches and overlays. The first call may only check.
      if (isKey(subject)) (await this.#key.tellBridge(subject)) ?? (await this.#key.tellBridge(subject));
    });
  }

  /** A subject may move to another node, whose journal then gets its entries. */
  #at(subject: Subject): Subject {
    if (this.#subject.value?.node !== subject.node) this.#subject.set(subject);
    return subject;
  }
}

function isKey({ kind }: Subject): boolean {
  return CHAINS.some((chain) => chain === kind);
}

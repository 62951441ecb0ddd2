import { Buffer } from "node:buffer";
import type { CounterState } from "../../../core/admin/backup.ts";
import { asBuffer, equalInConstantTime } from "../../../core/bytes.ts";
import type { Network } from "../../../core/network/network.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../../core/refusal.ts";
import { addressOf } from "../../../core/signing/addresses.ts";
import { denial } from "../../../core/signing/intent.ts";
import { disabled } from "../../../core/signing/judge.ts";
import { type Overlay, type Policy, withOverlay } from "../../../core/signing/policy.ts";
import type { ConfiguredKey } from "../../../core/signing/schema.ts";
import { isPublicKey, type Verifier, verifierFor } from "../../../core/signing/signature.ts";
import { type CounterMark, markOf } from "../../../core/tunnel/protocol.ts";
import { counterName, type Subject, tunnelAt } from "../../addresses.ts";
import { LOSSES } from "../../custody/vault.ts";
import { Witness } from "../../custody/witness.ts";
import { currentNetwork } from "../../directory/cache.ts";
import type { Env } from "../../env.ts";
import type { Books } from "../../storage/books.ts";
import type { Cell } from "../../storage/store.ts";

export const UNKNOWN_LABEL: Refusal = { ...refuse("not_found", "unknown key label"), cause: "unknown_label" };

/** The client that is paired with a key. */
export interface Holder {
  readonly tokenHash: string;
  readonly client: string;
}

/** The public key, as the bridge first gave it. It stands until the network file names another key. */
interface StoredIdentity {
  readonly publicKey: string;
  readonly objectId: number | null;
  /** The key's place in the network file at that time. */
  readonly place: string;
}

export interface Identity {
  readonly publicKey: Uint8Array;
  readonly address: string;
  readonly objectId: number | null;
  readonly verify: Verifier;
}

export interface LoadedKey {
  readonly network: Network;
  readonly entry: ConfiguredKey;
  /** A refusal if the key has never been seen in its HSM. */
  readonly identity: Identity | Refusal;
}

export function hsmOffline(reason: string): Refusal {
  return { ...refuse("unreachable", `hsm: ${reason}`), cause: "hsm_unavailable" };
}

/** Who holds a signing key, what operators have set over its policy, and which key it is. */
export class KeyState {
  readonly #env: Env;
  readonly #books: Books;
  readonly #holder: Cell<{ serial: number; holder: Holder | null }>;
  readonly #switch: Cell<boolean | null>;
  readonly #overlay: Cell<Overlay | null>;
  readonly #stored: Cell<StoredIdentity | null>;
  /** Why it waits for an operator, if it does. */
  readonly #held: Cell<string | null>;
  readonly #witness: Witness;
  readonly #identities = new WeakMap<ConfiguredKey, Identity>();

  constructor(env: Env, books: Books) {
    this.#env = env;
    this.#books = books;
    this.#holder = books.store.cell<{ serial: number; holder: Holder | null }>("holder", {
      serial: 0,
      holder: null,
    });
    this.#switch = books.store.cell<boolean | null>("switch", null);
    this.#held = books.store.cell<string | null>("held", null);
    // A blank counter would be a fresh allowance, so it must be found behind.
    this.#witness = new Witness(books, 0);
    this.#overlay = books.store.cell<Overlay | null>("overlay", null);
    this.#stored = books.store.cell<StoredIdentity | null>("identity", null);
  }

  get switch(): boolean | null {
    return this.#switch.value;
  }

  get overlay(): Overlay | null {
    return this.#overlay.value;
  }

  async load(subject: Subject, revision: number): Promise<LoadedKey | Refusal> {
    let unseen: Refusal | undefined;
    for (;;) {
      const network = await currentNetwork(this.#env, revision);
      const entry = network.keys.get(subject.name);
      if (entry?.chain !== subject.kind) return UNKNOWN_LABEL;
      const identity = this.#identityOf(entry) ?? unseen;
      if (identity) return { network, entry, identity };
      // The network may change meanwhile, so it is read again.
      unseen = (await this.#learn(entry)) ?? hsmOffline("the key has just changed");
    }
  }

  policyOf({ policy }: ConfiguredKey): Policy {
    return withOverlay(policy, this.overlay);
  }

  isEnabled(entry: ConfiguredKey): boolean {
    return this.stopped(entry) === undefined;
  }

  stopped(entry: ConfiguredKey): Refusal | undefined {
    if (this.held)
      return denial("key_held", `key ${JSON.stringify(entry.label)} is held until an operator releases it`);
    return this.switch !== false && this.policyOf(entry).enabled ? undefined : disabled(entry.label);
  }

  get held(): string | null {
    return this.#held.value;
  }

  /** Nothing is charged until the bridge has vouched for the counters, in each life of this object. */
  get isChecked(): boolean {
    return this.#witness.isChecked;
  }

  mark(subject: Subject): CounterMark {
    return markOf(counterName(subject), this.#witness.next());
  }

  /** Gives a refusal if the bridge cannot be asked. */
  async tellBridge(subject: Subject): Promise<Refusal | undefined> {
    if (!this.#witness.hasNews) return undefined;
    const mark = this.mark(subject);
    const witnessed = await tunnelAt(this.#env, subject.node).witness(subject, mark);
    if (isRefusal(witnessed)) return hsmOffline(witnessed.reason);
    this.#witness.hear(mark.counter, witnessed, () => this.hold(subject.name, LOSSES.behind));
    return undefined;
  }

  hold(label: string, reason: string): void {
    this.#held.set(reason);
    this.#books.ledger.record({ type: "signing_key_held", label, reason });
  }

  release(label: string, operator: string): void {
    if (!this.held) return;
    this.#books.store.commit(() => {
      this.#held.set(null);
      this.#books.ledger.record({ type: "signing_key_released", label, operator });
    });
  }

  backUp(): Pick<CounterState, "switch" | "overlay" | "identity"> {
    return { switch: this.switch, overlay: this.overlay, identity: this.#stored.value };
  }

  restore(label: string, state: CounterState): void {
    this.#switch.set(state.switch);
    this.#overlay.set(state.overlay);
    this.#stored.set(state.identity);
    this.hold(label, "it was restored from a backup");
  }

  clientWith(tokenHash: string): string | undefined {
    const { holder } = this.#holder.value;
    return holder && equalInConstantTime(Buffer.from(holder.tokenHash), Buffer.from(tokenHash))
      ? holder.client
      : undefined;
  }

  /** A call that was overtaken must not bring back a revoked token. */
  setHolder(serial: number, holder: Holder | null): void {
    if (serial > this.#holder.value.serial) this.#holder.set({ serial, holder });
  }

  setSwitch(label: string, enabled: boolean, operator: string): void {
    this.#books.store.commit(() => {
      this.#switch.set(enabled);
      this.#books.ledger.record({ type: "signing_key_switched", label, enabled, operator });
    });
  }

  setOverlay(label: string, fields: Overlay | null, operator: string): void {
    const overlay = fields && { ...this.overlay, ...fields };
    if (overlay === this.overlay) return;
    this.#books.store.commit(() => {
      this.#overlay.set(overlay);
      this.#books.ledger.record({ type: "overlay_changed", label, overlay: fields, operator });
    });
  }

  forgetIdentity(): void {
    this.#stored.set(null);
  }

  #identityOf(entry: ConfiguredKey): Identity | undefined {
    const stored = this.#stored.value;
    if (stored?.place !== placeOf(entry)) return undefined;
    const publicKey = Uint8Array.from(Buffer.from(stored.publicKey, "hex"));
    const known = this.#identities.get(entry);
    if (known && equalInConstantTime(known.publicKey, publicKey)) return known;
    const address = addressOf(entry, publicKey);
    if (address !== (entry.address ?? address)) return undefined;
    const identity = {
      publicKey,
      address,
      objectId: stored.objectId,
      verify: verifierFor(entry.chain, publicKey),
    };
    this.#identities.set(entry, identity);
    return identity;
  }

  async #learn(entry: ConfiguredKey): Promise<Refusal | undefined> {
    const { label, chain, node, object_id } = entry;
    const keys = await tunnelAt(this.#env, node).tokenKeys();
    if (isRefusal(keys)) return hsmOffline(keys.reason);
    if (this.#identityOf(entry)) return undefined;
    const key = keys.find((offered) => offered.label === label && offered.chain === chain);
    if (!key || !isPublicKey(chain, key.publicKey)) {
      return hsmOffline(`the bridge at ${quote(node)} has no ${chain} key ${quote(label)}`);
    }
    if (object_id !== undefined && object_id !== (key.objectId ?? object_id)) {
      return hsmOffline(
        `the bridge's key has object_id ${key.objectId}, and the network file says ${object_id}`,
      );
    }
    const address = addressOf(entry, key.publicKey);
    if (address !== (entry.address ?? address))
      return hsmOffline("the bridge's key is not the network file's address");
    this.#books.store.commit(() => {
      const publicKey = asBuffer(key.publicKey).toString("hex");
      this.#stored.set({ publicKey, objectId: key.objectId, place: placeOf(entry) });
      this.#books.ledger.record({ type: "signing_key_learned", label, address });
    });
    return undefined;
  }
}

function placeOf({ node, object_id }: ConfiguredKey): string {
  return JSON.stringify([node, object_id]);
}

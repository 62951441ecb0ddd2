import { DurableObject } from "cloudflare:workers";
import type { Applied } from "../../core/admin/messages.ts";
import { DEPLOYMENT_JOURNAL, SEAL_JOURNAL } from "../../core/journal/messages.ts";
import type { LinkEnd } from "../../core/link/link.ts";
import { type Change, changesBetween, retiredPools } from "../../core/network/changes.ts";
import { Network } from "../../core/network/network.ts";
import { type NetworkFile, networkFileSchema } from "../../core/network/schema.ts";
import { type Refusal, refuse } from "../../core/refusal.ts";
import { Turns } from "../../core/turns.ts";
import {
  counterOf,
  journalAt,
  keySubject,
  pairingsOf,
  poolAt,
  type Subject,
  tunnelAt,
} from "../addresses.ts";
import type { Env } from "../env.ts";
import { logFault } from "../log.ts";
import { routesOf } from "../routes/client.ts";
import { type Books, openBooks } from "../storage/books.ts";
import { LEDGER_TABLE } from "../storage/ledger.ts";
import type { Cell } from "../storage/store.ts";
import { OPERATORS_TABLE, Operators, type StoredOperator } from "./operators.ts";
import { PLACES_TABLE, type Place, Places } from "./places.ts";

const MIGRATIONS = [
  `${LEDGER_TABLE} ${OPERATORS_TABLE} ${PLACES_TABLE}
   -- The applied network file as JSON, in parts that fit a row.
   CREATE TABLE network (part INTEGER PRIMARY KEY, text TEXT NOT NULL);
   -- What must still be told of a change: a FollowUp each.
   CREATE TABLE follow_ups (id INTEGER PRIMARY KEY, json TEXT NOT NULL);`,
];

const CHANGES_PER_ENTRY = 100;
const FOLLOW_UPS_AT_ONCE = 16;

type FollowUp =
  | { recheck: string }
  | { retire: LinkEnd }
  | { advertise: true }
  | { trim: string }
  | { changedKey: Subject }
  | { removedKey: Subject };

export interface ApplyOptions {
  readonly operator: string;
  readonly dryRun: boolean;
  readonly allowKeyLoss: boolean;
  /** The revision whose difference the operator saw. */
  readonly ifRevision?: number;
}

/** The deployment's applied network file, and its operators. */
export class Directory extends DurableObject<Env> {
  readonly #books: Books;
  readonly #revision: Cell<number>;
  readonly #operators: Operators;
  readonly #places: Places;
  readonly #followUps = new Turns();
  #network: Network;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    this.#books = openBooks(ctx, MIGRATIONS);
    this.#revision = this.#books.store.cell("revision", 0);
    this.#operators = new Operators(this.#books);
    this.#places = new Places(this.#books.store);
    const parts = this.#books.store.rows<{ text: string }>("SELECT text FROM network ORDER BY part");
    const json = parts.map(({ text }) => text).join("");
    // Parsing fills in the defaults of fields that came after the file was applied.
    this.#network = json
      ? new Network(this.#revision.value, networkFileSchema.parse(JSON.parse(json)))
      : Network.empty();
  }

  /** Gives nothing if the caller has the current revision. */
  read(
    knownRevision?: number,
  ): { revision: number; file: NetworkFile; places: Map<string, Place> } | undefined {
    // Touching storage stops an instance that has been replaced from vouching for an old revision.
    this.#books.store.rows("SELECT 1 FROM network LIMIT 1");
    const { revision, file } = this.#network;
    return revision === knownRevision ? undefined : { revision, file, places: this.places() };
  }

  places(): Map<string, Place> {
    return this.#places.all();
  }

  journals(): string[] {
    return [DEPLOYMENT_JOURNAL, SEAL_JOURNAL, ...this.places().keys()];
  }

  operators(): StoredOperator[] {
    return this.#operators.all();
  }

  addOperator(operator: StoredOperator): Refusal | undefined {
    return this.#operators.add(operator);
  }

  removeOperator(name: string, operator: string): Refusal | undefined {
    return this.#operators.remove(name, operator);
  }

  async apply(file: NetworkFile, options: ApplyOptions): Promise<Applied | Refusal> {
    const before = this.#network;
    if (options.ifRevision !== undefined && options.ifRevision !== before.revision) {
      return refuse(
        "conflict",
        "someone else has just changed the network; apply again to see the new difference",
      );
    }
    const moved = this.#places.refusalOf(file.nodes);
    if (moved) return moved;
    const changes = changesBetween(before.file, file);
    if (options.dryRun || changes.length === 0) return { revision: before.revision, applied: false, changes };

    const loss = changes.find(({ destroys }) => destroys);
    if (loss && !options.allowKeyLoss) {
      return refuse("conflict", `the change to ${loss.key} destroys ${loss.destroys}, and was not confirmed`);
    }
    const after = new Network(before.revision + 1, file);
    this.#books.store.commit(() => this.#store(before, after, changes, options.operator));
    this.#network = after;
    // The alarm tries again.
    await this.#followUp().catch((error) => logFault("directory follow-up", error));
    return { revision: after.revision, applied: true, changes };
  }

  beginRestore(places: Record<string, Place>): Refusal | undefined {
    const moved = this.#places.refusalOf(places);
    if (!moved) this.#places.note(places);
    return moved;
  }

  finishRestore(
    file: NetworkFile,
    revision: number,
    operators: readonly StoredOperator[],
    operator: string,
  ): Refusal | undefined {
    const [before, after] = [this.#network, new Network(revision + 1, file)];
    const refusal =
      before.revision > 0
        ? refuse("conflict", "a network was applied meanwhile")
        : this.#places.refusalOf(file.nodes);
    if (refusal) return refusal;
    this.#books.store.commit(() => {
      this.#books.ledger.record({ type: "backup_restored", operator });
      for (const stored of operators) this.#operators.add(stored);
      this.#store(before, after, changesBetween(before.file, file), operator);
    });
    this.#network = after;
    return undefined;
  }

  override alarm(): Promise<void> {
    return this.#books.alarm.ring("directory sweep", async () => {
      await this.#books.ledger.sweep(this.env, DEPLOYMENT_JOURNAL, "directory");
      await this.#followUp();
    });
  }

  #store(before: Network, after: Network, changes: Change[], operator: string): void {
    const { store, ledger } = this.#books;
    const { revision } = after;
    this.#revision.set(revision);
    this.#places.note(after.file.nodes);
    store.run("DELETE FROM network");
    // The u flag keeps a surrogate pair within one part.
    for (const [text] of JSON.stringify(after.file).matchAll(/.{1,65535}/gsu)) {
      store.run("INSERT INTO network (text) VALUES (?)", text);
    }
    for (let i = 0; i < changes.length; i += CHANGES_PER_ENTRY) {
      const some = changes.slice(i, i + CHANGES_PER_ENTRY);
      ledger.record({ type: "network_applied", revision, operator, changes: some });
    }
    // Tunnels come first, so that no bridge feeds a pool after it has been emptied.
    const followUps: FollowUp[] = [
      ...before.nodes.map((node) => ({ recheck: node })),
      ...retiredPools(before, after).map((end) => ({ retire: end })),
    ];
    for (const key of before.keys.values()) {
      const next = after.keys.get(key.label);
      if (next?.chain !== key.chain) followUps.push({ removedKey: keySubject(key) });
      else if (JSON.stringify(next) !== JSON.stringify(key)) followUps.push({ changedKey: keySubject(next) });
    }
    if (before.neighbours.length + after.neighbours.length > 0) followUps.push({ advertise: true });
    if (after.file.journal.retention_days < before.file.journal.retention_days)
      followUps.push(...this.journals().map((trim) => ({ trim })));
    for (const followUp of followUps) {
      store.run("INSERT INTO follow_ups (json) VALUES (?)", JSON.stringify(followUp));
    }
  }

  #followUp(): Promise<void> {
    const { store } = this.#books;
    return this.#followUps.take(async () => {
      const rows = store.rows<{ id: number; json: string }>("SELECT * FROM follow_ups ORDER BY id");
      const failures: unknown[] = [];
      for (let i = 0; i < rows.length; i += FOLLOW_UPS_AT_ONCE) {
        const attempts = rows.slice(i, i + FOLLOW_UPS_AT_ONCE).map(async ({ id, json }) => {
          await this.#tell(JSON.parse(json));
          store.run("DELETE FROM follow_ups WHERE id = ?", id);
        });
        await Promise.all(attempts.map((attempt) => attempt.catch((error) => failures.push(error))));
      }
      if (failures.length > 0) throw failures[0];
    });
  }

  async #tell(followUp: FollowUp): Promise<void> {
    const { revision } = this.#network;
    if ("recheck" in followUp) await tunnelAt(this.env, followUp.recheck).recheck(revision);
    else if ("advertise" in followUp) await routesOf(this.env).refresh(revision);
    else if ("trim" in followUp) await journalAt(this.env, followUp.trim).recheck(revision);
    else if ("changedKey" in followUp) await counterOf(this.env, followUp.changedKey).recheck(revision);
    else if ("removedKey" in followUp) await pairingsOf(this.env).retire(followUp.removedKey, revision);
    // A link that has come back in the meantime may hold new key.
    else if (!this.#network.has(followUp.retire))
      await poolAt(this.env, followUp.retire).retire(followUp.retire);
  }
}

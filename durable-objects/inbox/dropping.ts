import type { Series } from "../../core/relay/batch.ts";
import { outboxAt } from "../addresses.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import type { Store } from "../storage/store.ts";

/** Series whose outboxes have yet to hear that this inbox dropped them. */
export const DROPPED_TABLE = "CREATE TABLE dropped (json TEXT NOT NULL);";

/** The rows of keys with their own IDs stay, so that no repeat brings one back. */
export function dropAll(store: Store): void {
  store.run(`INSERT INTO dropped SELECT json FROM series; DELETE FROM series; DELETE FROM batches;
    UPDATE foreign_keys SET sealed = NULL, extension = NULL`);
}

/** Otherwise they would go on issuing keys that nobody can redeem. A neighbour's outbox cannot be told. */
export async function tellOutboxes(env: Env, store: Store): Promise<void> {
  for (const { rowid, json } of store.rows<{ rowid: number; json: string }>(
    "SELECT rowid, json FROM dropped",
  )) {
    const { id, master, targets }: Series = JSON.parse(json);
    if ((await currentNetwork(env)).sae(master.id)?.node === master.node)
      await outboxAt(env, { master, targets }).abandon({ master, targets }, [id]);
    store.run("DELETE FROM dropped WHERE rowid = ?", rowid);
  }
}

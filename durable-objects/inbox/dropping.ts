import { type InboxAddress, outboxAt, tunnelAt } from "../addresses.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import type { Store } from "../storage/store.ts";

/** A row for each drop of which the outboxes have yet to hear. */
export const DROPS_TABLE = "CREATE TABLE drops (at INTEGER NOT NULL);";

/** The rows of keys with their own IDs stay, so that no repeat brings one back. */
export function dropAll(store: Store): void {
  store.run(
    "DELETE FROM series; DELETE FROM batches; UPDATE foreign_keys SET sealed = NULL, extension = NULL",
  );
  store.run("INSERT INTO drops VALUES (?)", Date.now());
}

/**
 * Otherwise they would go on issuing keys that nobody can redeem. An inbox that has gone back in time does
 * not know them all, so the master's Tunnel is asked. A neighbour's outbox cannot be told.
 */
export async function tellOutboxes(env: Env, store: Store, { master, node }: InboxAddress): Promise<void> {
  const [drop] = store.rows<{ rowid: number }>("SELECT rowid FROM drops ORDER BY rowid DESC LIMIT 1");
  if (!drop) return;
  const home = (await currentNetwork(env)).sae(master)?.node;
  for (const address of home === undefined ? [] : await tunnelAt(env, home).outboxesOf(master)) {
    if (address.targets.some((target) => target.node === node)) await outboxAt(env, address).abandon(address);
  }
  store.run("DELETE FROM drops WHERE rowid <= ?", drop.rowid);
}

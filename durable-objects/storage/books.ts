import { Alarm } from "./alarm.ts";
import { Ledger } from "./ledger.ts";
import { Store } from "./store.ts";

/** What every object that acts on the record keeps. */
export interface Books {
  readonly store: Store;
  readonly alarm: Alarm;
  readonly ledger: Ledger;
}

export function openBooks(ctx: DurableObjectState, migrations: readonly string[]): Books {
  const store = new Store(ctx.storage, migrations);
  const alarm = new Alarm(ctx);
  return { store, alarm, ledger: new Ledger(store, alarm) };
}

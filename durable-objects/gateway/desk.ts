import type { Request } from "../../core/etsi020/model.ts";
import type { Network, Peer } from "../../core/network/network.ts";
import type { Parties } from "../../core/relay/batch.ts";
import type { Env } from "../env.ts";
import type { Books } from "../storage/books.ts";
import type { Tasks } from "../storage/tasks.ts";
import type { Parcel } from "./parcel.ts";
import type { Direction, Records } from "./records.ts";

export interface GatewayAddress {
  readonly name: string;
  readonly node: string;
}

/** A request of the peer's that is owed acknowledgements. Its IDs are as the peer spelled them. */
export interface Owed extends Request {
  readonly to: "transfer" | "void";
  readonly direction: Direction;
  readonly ids: readonly string[];
  /** Those that must have been tried first. */
  readonly after: readonly number[];
  /** It is the first for its keys, so if the peer never hears it, they are voided. */
  readonly isBinding?: boolean;
}

/** Keys of one direction and one set of SAEs. */
export interface Lot {
  readonly direction: Direction;
  readonly parties: Parties;
  readonly ids: readonly string[];
}

export type Task =
  | { readonly kind: "deliver"; readonly parcel: Parcel }
  | { readonly kind: "acknowledge"; readonly owed: Owed }
  | { readonly kind: "void at home"; readonly lot: Lot }
  | { readonly kind: "void at peer"; readonly lot: Lot };

/** What the parts of a gateway share. */
export interface Desk {
  readonly env: Env;
  readonly books: Books;
  readonly address: GatewayAddress;
  readonly records: Readonly<Record<Direction, Records>>;
  readonly tasks: Tasks<Task>;
  /** Nothing once it has left the network file. */
  peer(): Promise<Peer | undefined>;
}

/** Until when the record of a key that crosses now is kept: well past the key's own life. */
export function horizonOf({ delivery }: Network): number {
  return Date.now() + 2000 * delivery.key_lifetime_seconds;
}

import { type SetAsideCause, type Ticket, ticketBytes } from "../../core/link/ticket.ts";
import type { Ranges } from "../../core/ranges.ts";
import type { Sealer } from "../../core/sealing.ts";
import type { Store } from "../storage/store.ts";

export interface OpenBlock {
  readonly block: number;
  readonly ticket: Ticket;
  /** This end's one tag on the block. It is stored, so that it is never made again. */
  readonly tag?: Uint8Array;
  readonly address?: number;
  readonly gaps?: Ranges;
  readonly failure?: SetAsideCause;
}

type Row = { block: number; json: string; tag: ArrayBuffer | null };

/** Blocks that the ends have not yet confirmed. No byte of them can be spent. */
export class OpenBlocks {
  readonly #store: Store;
  readonly #sealer: Sealer;

  constructor(store: Store, sealer: Sealer) {
    this.#store = store;
    this.#sealer = sealer;
  }

  all(): OpenBlock[] {
    return this.#store
      .rows<Row>("SELECT block, json, tag FROM open_blocks ORDER BY block")
      .map(({ block, json, tag }) => ({
        ...JSON.parse(json),
        block,
        tag: tag ? new Uint8Array(tag) : undefined,
      }));
  }

  totals(): { count: number; lengthBytes: number } {
    const [row] = this.#store.rows<{ count: number; lengthBytes: number }>(
      "SELECT count(*) AS count, total(length) AS lengthBytes FROM open_blocks",
    );
    return row ?? { count: 0, lengthBytes: 0 };
  }

  /** Replaces the whole row: without `bytes`, the block holds none. */
  put({ block, tag, ...rest }: OpenBlock, bytes?: Uint8Array): void {
    this.#store.run(
      "INSERT OR REPLACE INTO open_blocks VALUES (?, ?, ?, ?, ?)",
      block,
      ticketBytes(rest.ticket),
      JSON.stringify(rest),
      tag ?? null,
      bytes ? this.#sealer.seal(`open block ${block}`, bytes) : null,
    );
  }

  bytesOf(block: number): Uint8Array {
    const [row] = this.#store.rows<{ sealed: ArrayBuffer | null }>(
      "SELECT sealed FROM open_blocks WHERE block = ?",
      block,
    );
    if (!row?.sealed) throw new Error("an open block holds no bytes");
    return this.#sealer.open(`open block ${block}`, row.sealed);
  }

  remove(block: number): void {
    this.#store.run("DELETE FROM open_blocks WHERE block = ?", block);
  }

  clear(): void {
    this.#store.run("DELETE FROM open_blocks");
  }
}

import type { FolderTicket } from "../../core/link/ticket.ts";
import type { Database } from "./database.ts";

/** How far a file has been read. */
export interface Progress {
  /** Changes whenever the file does. */
  readonly stamp: string;
  readonly doneBytes: number;
  /** A digest of the bytes just before `doneBytes`, which tells a file that grew from a new one. */
  readonly seam: string;
}

/** Enough to read a block again and send it under the same serial. */
export interface Claim {
  readonly ticket: FolderTicket;
  readonly digest: string;
  /** At the second end. */
  readonly block?: number;
}

/** One link's part of the import record. */
export class LinkRecord {
  readonly #db: Database;
  readonly #link: string;

  constructor(db: Database, link: string) {
    this.#db = db;
    this.#link = link;
  }

  get lastSerial(): number {
    return (
      this.#db.row<{ last_serial: number }>("SELECT last_serial FROM links WHERE link = ?", this.#link)
        ?.last_serial ?? 0
    );
  }

  /** Gives the first of `count` new serials. */
  takeSerials(count: number): number {
    const first = this.lastSerial + 1;
    if (count > 0) this.#db.run("INSERT OR REPLACE INTO links VALUES (?, ?)", this.#link, first + count - 1);
    return first;
  }

  files(): Map<string, Progress> {
    const rows = this.#db.rows<Progress & { name: string }>(
      "SELECT name, stamp, done_bytes AS doneBytes, seam FROM files WHERE link = ?",
      this.#link,
    );
    return new Map(rows.map(({ name, ...progress }) => [name, progress]));
  }

  setProgress(name: string, { stamp, doneBytes, seam }: Progress): void {
    this.#db.run(
      "INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?)",
      this.#link,
      name,
      stamp,
      doneBytes,
      seam,
    );
  }

  /** The file's marks stay, so its key is still known if it comes back. */
  forgetFile(name: string): void {
    this.#db.run("DELETE FROM files WHERE link = ? AND name = ?", this.#link, name);
  }

  claim(serial: number, claim: Claim): void {
    this.#db.run("INSERT INTO claims VALUES (?, ?, ?)", this.#link, serial, JSON.stringify(claim));
  }

  claims(): (Claim & { serial: number })[] {
    return this.#db
      .rows<{ serial: number; json: string }>(
        "SELECT serial, json FROM claims WHERE link = ? ORDER BY serial",
        this.#link,
      )
      .map(({ serial, json }) => ({ serial, ...JSON.parse(json) }));
  }

  clearClaims(): void {
    this.#db.run("DELETE FROM claims WHERE link = ?", this.#link);
  }
}

import { createSecretKey, type KeyObject, randomBytes } from "node:crypto";
import { join } from "node:path";
import { randomId } from "../../core/bytes.ts";
import { Database } from "./database.ts";
import { DigestSet, logTableOf } from "./digest-set.ts";
import { LinkRecord } from "./link-record.ts";
import { digestOf, type Mark, marksOf } from "./marks.ts";

const MIGRATIONS = [
  `CREATE TABLE record (
     id TEXT NOT NULL,
     key BLOB NOT NULL,
     succeeds TEXT,  -- the ID of the record that was lost
     hold_before REAL  -- files last written before this time are held back
   );
   CREATE TABLE imported (digest INTEGER PRIMARY KEY);
   CREATE TABLE held (digest INTEGER PRIMARY KEY);
   CREATE TABLE links (link TEXT PRIMARY KEY, last_serial INTEGER NOT NULL);
   CREATE TABLE files (
     link TEXT, name TEXT, stamp TEXT NOT NULL, done_bytes INTEGER NOT NULL, seam TEXT NOT NULL,
     PRIMARY KEY (link, name)
   );
   -- Blocks that count as imported, and that the pool has not yet acknowledged.
   CREATE TABLE claims (link TEXT, serial INTEGER, json TEXT NOT NULL, PRIMARY KEY (link, serial));`,
  logTableOf("imported"),
];

export const RECORD_FILE = "import-record.sqlite";

type RecordRow = { id: string; key: Uint8Array; succeeds: string | null; hold_before: number | null };

/** The bridge's durable memory of all key that it has taken from a folder, on any link. */
export class ImportRecord {
  readonly #db: Database;
  readonly #key: KeyObject;
  readonly #imported: DigestSet;

  constructor(stateDir: string) {
    this.#db = new Database(join(stateDir, RECORD_FILE), MIGRATIONS);
    this.#db.run(
      "INSERT INTO record SELECT ?, ?, NULL, NULL WHERE NOT EXISTS (SELECT 1 FROM record)",
      randomId(),
      randomBytes(32),
    );
    this.#key = createSecretKey(this.#row().key);
    this.#imported = new DigestSet(this.#db, "imported");
  }

  get id(): string {
    return this.#row().id;
  }

  get succeeds(): string | null {
    return this.#row().succeeds;
  }

  get holdBefore(): number | null {
    return this.#row().hold_before;
  }

  link(name: string): LinkRecord {
    return new LinkRecord(this.#db, name);
  }

  commit<T>(change: () => T): T {
    return this.#db.commit(change);
  }

  digest(bytes: Uint8Array): string {
    return digestOf(this.#key, bytes).toString(16);
  }

  marks(bytes: Uint8Array): Mark[] {
    return marksOf(this.#key, bytes);
  }

  isImported(marks: readonly Mark[]): boolean {
    return this.#imported.hasAny(marks.map(({ digest }) => digest));
  }

  noteImported(marks: readonly Mark[]): void {
    this.#imported.add(marks.map(({ digest }) => digest));
  }

  /** Read from the file each time, since `keyhop release` is another process. */
  isHeld(marks: readonly Mark[]): boolean {
    return marks.some(({ digest }) => this.#db.row("SELECT 1 FROM held WHERE digest = ?", digest));
  }

  hold(marks: readonly Mark[]): void {
    this.#db.commit(() => {
      for (const { digest } of marks) this.#db.run("INSERT OR IGNORE INTO held VALUES (?)", digest);
    });
  }

  /** Starts afresh under a new ID, so that no pool takes new serials for repeats. */
  noteLoss(lostId: string, holdBefore: number): void {
    this.#db.commit(() => {
      this.#db.run("UPDATE record SET id = ?, succeeds = ?, hold_before = ?", randomId(), lostId, holdBefore);
      this.#db.run("DELETE FROM claims");
    });
  }

  /** The operator vouches that the files now in the folders were never used. */
  release(): void {
    this.#db.commit(() => {
      this.#db.run("UPDATE record SET hold_before = NULL");
      this.#db.run("DELETE FROM held");
    });
  }

  copyTo(path: string): void {
    this.#db.run("VACUUM INTO ?", path);
  }

  close(): void {
    this.#db.close();
  }

  #row(): RecordRow {
    return this.#db.row<RecordRow>("SELECT * FROM record") as RecordRow;
  }
}

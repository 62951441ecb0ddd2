import { statSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { expect, test } from "vitest";
import { databaseBytes } from "../../chaos/database-size.ts";
import { tempFolder } from "../harness/files.ts";

test("the soak measures a database as SQLite does, on either side of a checkpoint", () => {
  const path = join(tempFolder(), "object.sqlite");
  const db = new DatabaseSync(path);
  const ownBytes = () =>
    db.prepare("SELECT page_count * page_size AS bytes FROM pragma_page_count, pragma_page_size").get().bytes;

  db.exec("PRAGMA journal_mode = WAL; CREATE TABLE t (b); INSERT INTO t VALUES (zeroblob(100000))");
  expect(statSync(path).size).toBeLessThan(ownBytes());
  expect(databaseBytes(path)).toBe(ownBytes());

  db.exec("PRAGMA wal_checkpoint(RESTART); INSERT INTO t VALUES (zeroblob(10000))");
  expect(databaseBytes(path)).toBe(ownBytes());

  const lastBytes = ownBytes();
  db.close();
  expect(databaseBytes(path)).toBe(lastBytes);
});

import { createHash } from "node:crypto";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Database } from "../../hsm-bridge/record/database.ts";
import { DigestSet, logTableOf } from "../../hsm-bridge/record/digest-set.ts";
import { tempFolder } from "../harness/files.ts";

const digestOf = (text) => createHash("sha256").update(text).digest().readBigInt64BE();

test("no digest is forgotten on its way out of the log, across restarts, and none outlives a rollback", () => {
  const path = join(tempFolder(), "set.sqlite");
  const open = () => {
    const db = new Database(path, [`CREATE TABLE seen (digest INTEGER PRIMARY KEY); ${logTableOf("seen")}`]);
    return { db, set: new DigestSet(db, "seen") };
  };
  const added = [-(2n ** 63n), -1n, 0n, 2n ** 54n - 1n, 2n ** 54n, 2n ** 63n - 1n];
  let { db, set } = open();
  set.add(added);
  for (let life = 0; life < 4; life++) {
    db.commit(() => {
      for (let i = 0; i < 700; i++) {
        added.push(digestOf(`${life} ${i} a`), digestOf(`${life} ${i} b`));
        set.add(added.slice(-2));
      }
    });
    const failing = () => {
      set.add([digestOf("undone")]);
      throw new Error("the disk is full");
    };
    expect(() => db.commit(failing)).toThrow("full");
    for (const isReopened of [false, true]) {
      if (isReopened) {
        db.close();
        ({ db, set } = open());
      }
      expect(added.filter((digest) => !set.hasAny([digestOf("other"), digest]))).toEqual([]);
      expect(set.hasAny([digestOf("undone"), 1n, 2n ** 63n - 2n])).toBe(false);
    }
  }
  expect(db.row("SELECT count(*) AS n FROM seen_log").n).toBe(1024);
});

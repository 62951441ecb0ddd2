import { runInDurableObject } from "cloudflare:test";
import { expect, test } from "vitest";
import { Store } from "../../durable-objects/storage/store.ts";
import { env } from "../harness/objects.ts";

test("a format migrates forward, wholly or not at all, and older code refuses the result", () =>
  runInDurableObject(env.INBOX.getByName("blank"), (_, { storage }) => {
    const [first, second] = ["CREATE TABLE t (a)", "ALTER TABLE t ADD COLUMN b DEFAULT 2"];
    new Store(storage, [first]).run("INSERT INTO t VALUES (1)");
    expect(() => new Store(storage, [first, second, "NOT SQL"])).toThrow();
    expect(new Store(storage, [first]).rows("SELECT * FROM t")).toEqual([{ a: 1 }]);
    expect(new Store(storage, [first, second]).rows("SELECT * FROM t")).toEqual([{ a: 1, b: 2 }]);
    expect(() => new Store(storage, [first])).toThrow(/needs a later Keyhop/);
  }));

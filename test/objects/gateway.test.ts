import { expect, test } from "vitest";
import { gatewayTo } from "../../durable-objects/addresses.ts";
import { dec, env, passTime, ringAlarms, rowsIn, setUp } from "../harness/objects.ts";

test("a peer's keys and the records of them expire, and leave no alarm", async () => {
  await setUp(["ab"], {
    peers: { x: { node: "a", url: "https://peer.test", saes: ["X"], max_bits_per_day: 64 } },
  });
  const address = { name: "x", node: "a" };
  const saes = { initiator: "X", targets: ["A"] };
  const parties = { master: { id: "X", node: "a" }, targets: [{ id: "A", node: "a" }] };
  const bring = async (id) =>
    (
      await gatewayTo(env, address).receive(
        address,
        { ...saes, keys: [{ id, base64: "AAAAAAAAAAA=" }] },
        parties,
        [],
      )
    )[0];
  const id = crypto.randomUUID();
  expect((await bring(id)).status).toBe("relayed");
  expect(await bring(crypto.randomUUID())).toMatchObject({
    status: "failed",
    message: expect.stringContaining("max_bits_per_day"),
  });
  await gatewayTo(env, address).void(address, "in", { ...saes, ids: [crypto.randomUUID()] });

  passTime(86_400_000);
  expect((await dec("A", "X", [{ key_ID: id }])).status).toBe(400);
  passTime(2 * 86_400_000);
  for (let i = 0; i < 2; i++) await ringAlarms();
  expect(await ringAlarms()).toBe(0);
  expect(await rowsIn(env.GATEWAY, "SELECT id FROM records UNION SELECT id FROM tasks")).toEqual([]);
  expect(await rowsIn(env.INBOX, "SELECT id FROM foreign_keys")).toEqual([]);
});

import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import * as sdk from "@mysten/seal";
import { fromHex } from "@mysten/sui/utils";
import { describe, expect, test } from "vitest";
import { Ledger } from "../../cli/sui/ledger.ts";
import { startStandIn } from "../../cli/sui/stand-in.ts";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { derivedKey, publicKeyOf } from "../../core/seal/ibe.ts";
import { suiId } from "../../core/seal/schema.ts";
import { run } from "../harness/command.ts";
import { atEnd, filesUnder, holdsAny, write } from "../harness/files.ts";
import {
  alice,
  calls,
  configure,
  IMPORTED_KEY,
  lab,
  ledger,
  OPEN_KEY,
  OTHER,
  PACKAGE,
  post,
  roundTrip,
  SEED,
  sdkBody,
  server,
  settings,
  standIn,
} from "./key-server.ts";

describe("the full node", () => {
  test("is asked its independent questions at the same time", async () => {
    await roundTrip();
    let waiting = 0;
    standIn.intercept = async ({ method }) => {
      if (method === "BatchGetObjects") return;
      for (waiting++; waiting < 2; ) await setTimeout(5);
    };
    expect(await roundTrip()).toBe("hello");
    expect(waiting).toBe(2);
  });

  test("has others to fall back on, each with its own API key", async () => {
    const silent = await startStandIn(ledger);
    atEnd(silent.close);
    const keysSeen = [];
    silent.intercept = ({ headers }) => keysSeen.push(headers["x-token"]) && new Promise(() => {});
    await configure({
      full_nodes: [
        { url: silent.url },
        { url: standIn.url, api_key_name: "x-token", api_key_secret: "SUI_API_KEY" },
      ],
    });
    expect(await roundTrip()).toBe("hello");
    expect(keysSeen).toEqual([undefined]);
    expect(calls.at(-1).headers["x-token"]).toBe("node-secret");
  });
});

test("a node that lags is passed over, and a package that it lacks is not held against the user", async () => {
  const behind = new Ledger("0x5ea1");
  behind.registerKeyServer("0x51", lab.info.url, publicKeyOf(OPEN_KEY));
  behind.lagMs = 600_000;
  const lagging = await startStandIn(behind);
  atEnd(lagging.close);
  for (const session_key_ttl_max_minutes of [20, 21]) {
    await configure({
      session_key_ttl_max_minutes,
      full_nodes: [{ url: lagging.url }, { url: standIn.url }],
    });
    expect(await roundTrip()).toBe("hello");
    behind.publish("0xa1");
  }
});

test("neither a forged signature nor a request that the switch stops uses up a limit", async () => {
  const packageId = ledger.publish("0xd1");
  await configure({ max_requests_per_day: 2 });
  const body = await sdkBody({ packageId });
  expect((await post({ ...body, certificate: { ...body.certificate, signature: "BQ==" } })).body.error).toBe(
    "InvalidSignature",
  );
  await lab.admin.post("/admin/seal/disable");
  expect((await post(body)).body.error).toBe("Disabled");
  await lab.admin.post("/admin/seal/enable");
  expect([(await post(body)).status, (await post(body)).status]).toEqual([200, 429]);
  await expect(configure({ packages: { "0xd1": {}, [packageId]: {} } })).rejects.toThrow(/two spellings/);
});

describe("an operator", () => {
  const clients = () => ({
    shop: {
      key_server_object_id: ledger.registerKeyServer("0x71", lab.info.url, publicKeyOf(derivedKey(SEED, 1))),
      package_ids: [PACKAGE],
      master_key: { derived: 1 },
      max_requests_per_hour: 5,
    },
    guest: {
      key_server_object_id: ledger.registerKeyServer("0x72", lab.info.url, publicKeyOf(IMPORTED_KEY)),
      package_ids: [OTHER],
      master_key: { imported: "SEAL_GUEST" },
      api_key_sha256: [sha256Hex("sesame")],
    },
    gone: {
      key_server_object_id: "0x73",
      package_ids: [ledger.publish("0xc1")],
      master_key: { exported: 0 },
    },
  });

  test("serves derived and imported keys to their own packages, behind API keys and exact limits", async () => {
    await lab.apply({ seal: settings({ clients: clients() }) });
    const [shop, guest] = [suiId("0x71"), suiId("0x72")];
    expect(await roundTrip({ servers: [shop], packageId: suiId("0xc1") })).toBeInstanceOf(
      sdk.UnsupportedPackageIdError,
    );
    const withKey = (apiKey) =>
      roundTrip({
        packageId: OTHER,
        client: { serverConfigs: [{ objectId: guest, weight: 1, apiKeyName: "x-api-key", apiKey }] },
      });
    expect([await withKey("sesame"), await withKey("guess")]).toEqual([
      "hello",
      expect.any(sdk.GeneralError),
    ]);

    const body = await sdkBody({ servers: [shop] });
    const answers = await Promise.all(Array.from({ length: 12 }, () => post(body)));
    expect(answers.filter(({ status }) => status === 200)).toHaveLength(4);
    expect(answers.find(({ status }) => status === 429)).toMatchObject({
      headers: { "retry-after": expect.any(String) },
      body: { error: "RateLimited" },
    });
    await expect
      .poll(async () => (await lab.admin.get("/metrics")).text)
      .toMatch(/client="shop",outcome="RateLimited"} 8\n.*client="shop",outcome="released"} 5\n/s);
    expect((await lab.journal("(seal)")).map(({ entry }) => entry)).toContainEqual(
      expect.objectContaining({
        type: "seal_released",
        client: "guest",
        packageId: OTHER,
        user: alice.toSuiAddress(),
        ids: [alice.toSuiAddress().slice(2)],
      }),
    );
    const { gone: _, ...withGap } = clients();
    await expect(lab.apply({ seal: settings({ clients: withGap }) })).rejects.toThrow(/each index from 0/);
  });

  test("has a kill switch for the server and for a package, which acts at once", async () => {
    const body = await sdkBody();
    for (const [scope, error] of [
      [{}, "Disabled"],
      [{ package_id: "0xa1" }, "Disabled"],
      [{ package_id: "0xa2" }, "Disabled"],
      [{ package_id: "0xbb" }, undefined],
    ]) {
      await lab.admin.post("/admin/seal/disable", scope);
      for (let i = 0; i < 3; i++) expect((await post(body)).body.error).toBe(error);
      expect((await lab.admin.post("/admin/seal/enable", scope)).body.switched_off).toEqual([]);
    }
    expect((await lab.admin.post("/admin/seal/disable", { clint: "x" })).status).toBe(400);
  });

  test("makes a key and checks a server, and a key that is not the registered one is never used", async () => {
    const check = (id) => run(["seal", "check", id, "--node-url", standIn.url, "--ca", lab.info.ca]);
    expect((await check(server)).code).toBe(0);
    const file = join(lab.dir, "new", "seal.key");
    const { public_key, register } = JSON.parse(
      (await run(["seal", "new-key", "--out", file, "--url", "https://k.test/", "--json"])).output,
    );
    expect(register).toMatch(new RegExp(`independent_server --args keyhop https://k.test 0 ${public_key}$`));
    const seed = write(join(lab.dir, "new", "seed"), "01".repeat(32));
    expect((await run(["seal", "public-key", "--key-file", seed, "--index", "42"])).output).toContain(
      "0x936906f7e5b7e3d2",
    );

    const stranger = ledger.registerKeyServer("0x53", lab.info.url, fromHex(public_key));
    await configure({ key_server_object_id: stranger });
    expect(await check(stranger)).toMatchObject({ code: 3, output: expect.stringContaining("another key") });
    expect(await roundTrip({ servers: [stranger], client: { verifyKeyServers: false } })).toBeInstanceOf(
      sdk.InternalError,
    );
    await expect.poll(() => lab.logged.join()).toContain("is not the one registered");
    const written = Buffer.concat([...filesUnder(lab.dir).values(), Buffer.from(lab.logged.join())]);
    expect(holdsAny(written, [SEED, Buffer.from("node-secret")])).toBe(false);
  });
});

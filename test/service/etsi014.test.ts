import { randomBytes, randomUUID } from "node:crypto";
import { join } from "node:path";
import { Readable } from "node:stream";
import { beforeAll, describe, expect, test } from "vitest";
import { bytesOf } from "../harness/clients.ts";
import { write } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";

const ODD_ID = "10.0.0.1/vpn #1 %41 é";
const BIG_ID = "9223372036854775807";
const ENC = "/api/v1/keys/bob/enc_keys";
const DEC = "/api/v1/keys/alice/dec_keys";
const NOT_FOUND = "one or more keys specified are not found on KME";
let lab;
let alice;
let bob;

beforeAll(async () => {
  lab = await startLab({
    nodes: { a: {}, b: {}, 7: { local_source: "folder" } },
    links: { ab: { ends: ["a", "b"] } },
    saes: {
      alice: { node: "a" },
      anna: { node: "a" },
      bob: { node: "b" },
      [ODD_ID]: { node: "b" },
      [BIG_ID]: { node: "7" },
      carol: { node: "7" },
    },
  });
  [alice, bob] = [lab.sae("alice"), lab.sae("bob")];
  await Promise.all([lab.startFolderBridge("a"), lab.startFolderBridge("b")]);
  lab.feed("ab", "key.cor", randomBytes(1_500_000));
  await lab.untilStocked("ab", ["a"], 1_490_000);
});

describe("status", () => {
  test("has the standard's eleven fields, and an extension", async () => {
    const { body } = await alice.status("bob");
    expect(body).toEqual({
      source_KME_ID: "a",
      target_KME_ID: "b",
      master_SAE_ID: "alice",
      slave_SAE_ID: "bob",
      key_size: 256,
      stored_key_count: expect.any(Number),
      max_key_count: 2 ** 27 / 256,
      max_key_per_request: 1024,
      max_key_size: 8192,
      min_key_size: 64,
      max_SAE_ID_count: 16,
      status_extension: expect.objectContaining({ key_source: "qkd" }),
    });
  });

  test.each(["a", "b"])("counts exactly what end %s can take, to the last key", async (end) => {
    const pair = await lab.newLink();
    const [master, slave] = end === "a" ? [pair.a, pair.b] : [pair.b, pair.a];
    await Promise.all([lab.startFolderBridge(master), lab.startFolderBridge(slave)]);
    expect((await lab.sae(master).enc(slave)).status).toBe(503);
    lab.feed(pair.link, "key.cor", randomBytes(4096));
    await expect.poll(() => lab.stockBytes(pair.a, pair.link)).toBe(4096 - 64);

    const count = (await lab.sae(master).status(slave)).body.stored_key_count;
    const tooMany = await lab.sae(master).enc(slave, { number: count + 1 });
    expect(tooMany).toMatchObject({ status: 503, headers: { "retry-after": "1" } });
    expect(tooMany.body.message).toContain(pair.link);
    expect(await lab.issue(master, slave, { number: count })).toHaveLength(count);
    expect((await lab.sae(master).status(slave)).body.stored_key_count).toBe(0);
  });
});

describe("enc_keys", () => {
  test.each([
    ["a bare GET", "GET", ENC, undefined, 1, 256],
    ["arnika", "GET", "/api/v1/keys/bob//enc_keys?number=1&size=256", undefined, 1, 256],
    ["Daisyway", "GET", `${ENC}?number=1&key_length=512`, undefined, 1, 512],
    ["Junos scripts", "GET", `${ENC}?key_size=128`, undefined, 1, 128],
    ["QKDNetSim", "GET", `${ENC}/number/3/size/64`, undefined, 3, 64],
    ["a trailing slash", "GET", `${ENC}/?number=2&unknown=1`, undefined, 2, 256],
    ["Merqury's empty POST", "POST", ENC, undefined, 1, 256],
    ["a POST with a query", "POST", `${ENC}?number=2&size=1024`, {}, 2, 1024],
    [
      "etsi014-client",
      "POST",
      ENC,
      { size: 72, additional_target_sae_ids: [], extension_mandatory: null },
      1,
      72,
    ],
    ["numbers as text", "POST", ENC, { number: "2", size: "128", other: true }, 2, 128],
    ["an optional extension", "POST", ENC, { extension_optional: [{ abc_age: 3 }] }, 1, 256],
    ["a byte-order mark", "POST", ENC, '\uFEFF{"number":2}', 2, 256],
    ["the largest request", "POST", ENC, { number: 1024, size: 8192 }, 1024, 8192],
  ])("serves %s", async (_, method, path, body, count, sizeBits) => {
    const issued = await alice.send(method, path, body);
    expect(issued).toMatchObject({ status: 200, headers: { "cache-control": "no-store" } });
    expect(issued.body.keys.map((key) => bytesOf(key).length * 8)).toEqual(Array(count).fill(sizeBits));
    expect(issued.body.keys[0].key_ID).toMatch(
      /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/,
    );
    expect((await bob.dec("alice", issued.body.keys)).body).toEqual(issued.body);
  });

  test("reads the body of a GET, as arnika's test script sends it", async () => {
    expect((await alice.send("GET", ENC, { number: 2, size: 128 })).body.keys.map(bytesOf)).toMatchObject([
      { length: 16 },
      { length: 16 },
    ]);
  });

  test.each([
    [{ size: 257 }, /^size shall be a multiple of 8$/],
    [
      { extension_mandatory: [{ abc_route: "direct" }] },
      /^not all extension_mandatory parameters are supported$/,
    ],
    [{ extension_mandatory: { abc_route: "direct" } }, /^not all extension_mandatory/],
    [{ extension_mandatory: "x" }, /list of objects/],
    [{ size: 32 }, /from 64 to 8192, in bits/],
    [{ size: 8200 }, /from 64 to 8192/],
    [{ size: 0 }, /size must be a positive/],
    [{ size: -8 }, /size must be a positive/],
    [{ size: "abc01" }, /size must be a positive/],
    [{ number: 1.5 }, /number must be a positive/],
    [{ number: 1025 }, /at most 1024/],
    [{ size: 128, key_size: 256 }, /more than once/],
    [{ additional_slave_SAE_IDs: [] }, /one or more SAE IDs/],
    [{ additional_slave_SAE_IDs: [" "] }, /blank/],
    [{ additional_slave_SAE_IDs: ["bob"] }, /twice/],
    [{ additional_slave_SAE_IDs: ["alice"] }, /not the caller/],
    [{ additional_target_sae_ids: ["nobody"] }, /no SAE is called "nobody"/],
    ["{", /not valid JSON/],
    ["[]", /JSON object/],
    [`{"a":${"[".repeat(40)}${"]".repeat(40)}}`, /nested more than 32/],
  ])("refuses %j", async (body, message) => {
    const answer = await alice.post(ENC, body);
    expect(answer).toMatchObject({ status: 400, body: { message: expect.stringMatching(message) } });
  });

  test("refuses a body that is too large, with a length or without", async () => {
    const large = Buffer.alloc(1_100_000, " ");
    for (const body of [large, Readable.from([large]), Buffer.alloc(9_000_000, " ")]) {
      const answer = await alice.post(ENC, body);
      expect(answer).toMatchObject({ status: 400, body: { details: [{ code: "too_large" }] } });
    }
  });

  test("refuses very long lists and URLs, and a path that it would have to guess at", async () => {
    const many = Array(150_000).fill(1);
    for (const answer of [
      await alice.post(ENC, { extension_optional: many }),
      await bob.post(DEC, { key_IDs: many }),
      await bob.get(`${DEC}?key_IDs=${"a".repeat(50_000)}`),
    ]) {
      expect(answer).toMatchObject({ status: 400, body: { details: [{ code: "too_large" }] } });
    }
    expect((await alice.get(`${ENC}/3`)).status).toBe(404);
  });

  test.each(["nobody", "alice", "%20", "", "%ff", "__proto__"])("refuses the slave %j", async (slave) => {
    expect((await alice.get(`/api/v1/keys/${slave}/enc_keys`)).status).toBe(400);
  });

  test("takes an SAE ID that needs escaping", async () => {
    const keys = await lab.issue("alice", ODD_ID);
    expect((await lab.sae(ODD_ID).dec("alice", keys)).body.keys).toEqual(keys);
  });

  test("has no software key for nodes that no link joins", async () => {
    expect(await alice.enc("carol")).toMatchObject({ status: 503, body: { details: [{ code: "no_path" }] } });
  });

  test("takes no other method, HEAD included", async () => {
    for (const method of ["HEAD", "PUT"]) expect((await alice.send(method, ENC)).status).toBe(405);
    expect((await alice.post("/api/v1/keys/bob/status")).status).toBe(405);
  });
});

describe("dec_keys", () => {
  test.each([
    ["a query", (id) => bob.get(`${DEC}?key_ID=${id}&key_size=256`)],
    ["upper case", (id) => bob.get(`${DEC}?key_id=${id.toUpperCase()}`)],
    ["QuKayDee's entries", (id) => bob.post(DEC, { key_IDs: [{ key_ID: id, master_SAE_ID: "alice" }] })],
    ["plain strings", (id) => bob.post(DEC, { key_IDs: [id], key_IDs_extension: null })],
  ])("redeems an ID from %s, once", async (_, redeem) => {
    const keys = await lab.issue("alice", "bob");
    expect(await redeem(keys[0].key_ID)).toMatchObject({
      body: { keys },
      headers: { "cache-control": "no-store" },
    });
    expect(await redeem(keys[0].key_ID)).toMatchObject({ status: 400, body: { message: NOT_FOUND } });
  });

  test("answers in the order asked, and a repeated ID each time", async () => {
    const [first, second] = await lab.issue("alice", "bob", { number: 2 });
    expect((await bob.dec("alice", [second, first, second])).body.keys).toEqual([second, first, second]);
    expect((await bob.dec("alice", [second])).status).toBe(400);
  });

  test("consumes nothing when one ID is bad", async () => {
    const [spent, ...keys] = await lab.issue("alice", "bob", { number: 3 });
    await bob.dec("alice", [spent]);
    for (const bad of [spent, { key_ID: randomUUID() }]) {
      expect((await bob.dec("alice", [...keys, bad])).body.message).toBe(NOT_FOUND);
    }
    expect((await bob.dec("alice", [...keys, { key_ID: "abc" }])).body.message).toMatch(/UUID/);
    expect((await bob.dec("alice", [...keys, ...(await lab.issue("alice", ODD_ID))])).status).toBe(401);
    expect((await bob.dec("alice", keys)).body.keys).toEqual(keys);
  });

  test("gives a key to one of many requests at once", async () => {
    const keys = await lab.issue("alice", "bob");
    const answers = await Promise.all(Array.from({ length: 20 }, () => bob.dec("alice", keys)));
    expect(answers.filter(({ status }) => status === 200)).toHaveLength(1);
  });
});

describe("SAEs on one node", () => {
  test("share random key, and status says so", async () => {
    expect((await alice.status("anna")).body.status_extension.key_source).toBe("random");
    const keys = await lab.issue("alice", "anna", { number: 5 });
    expect((await lab.sae("anna").dec("alice", keys)).body.keys).toEqual(keys);
  });

  test("use the node's own folder if it has one, and nothing else", async () => {
    const carol = lab.sae("carol");
    expect((await carol.status(BIG_ID)).body.status_extension.key_source).toBe("local_folder");
    expect((await carol.enc(BIG_ID)).status).toBe(503);
    const file = randomBytes(320);
    write(join(lab.folder("7", "own"), "key.cor"), file);
    await lab.startBridge("7", { local_folder: lab.folderSource("7", "own").folder });
    await expect.poll(async () => (await carol.status(BIG_ID)).body.stored_key_count).toBe(10);

    const keys = await lab.issue("carol", BIG_ID, { number: 10 });
    expect(Buffer.concat(keys.map(bytesOf))).toEqual(file);
    expect((await lab.sae(BIG_ID).dec("carol", keys)).body.keys).toEqual(keys);
    expect((await carol.enc(BIG_ID)).status).toBe(503);
  });
});

test("an SAE learns its IDs, as exact numbers where they are 64-bit integers", async () => {
  expect((await alice.get("/api/v1/sae/info/me")).body).toEqual({ SAE_ID: "alice", KME_ID: "a" });
  expect((await lab.sae(BIG_ID).get("/api/v1/sae/info/me")).text).toBe(`{"SAE_ID":${BIG_ID},"KME_ID":7}`);
});

test("entropy is that of the stock at the caller's node", async () => {
  expect((await alice.get("/api/v1/keys/entropy/total")).body.total_entropy).toBeGreaterThan(7.99);
  const { a } = await lab.newLink();
  expect((await lab.sae(a).get("/api/v1/keys/entropy/total")).body).toEqual({ total_entropy: 0 });
});

test("the network file changes sizes and counts, with no restart", async () => {
  await lab.add({ delivery: { default_key_size: 128, min_key_size: 32, max_keys_per_request: 2 } });
  expect(bytesOf((await lab.issue("alice", "bob"))[0])).toHaveLength(16);
  expect(await lab.issue("alice", "bob", { size: 32, number: 2 })).toHaveLength(2);
  expect((await alice.enc("bob", { number: 3 })).status).toBe(400);
});

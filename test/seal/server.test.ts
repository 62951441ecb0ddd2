/** The unmodified SDK, through the whole stack, against the stand-in for Sui. */
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import * as sdk from "@mysten/seal";
import { bcs } from "@mysten/sui/bcs";
import { Ed25519Keypair } from "@mysten/sui/keypairs/ed25519";
import { PasskeyKeypair } from "@mysten/sui/keypairs/passkey";
import { Secp256k1Keypair } from "@mysten/sui/keypairs/secp256k1";
import { Secp256r1Keypair } from "@mysten/sui/keypairs/secp256r1";
import { MultiSigPublicKey } from "@mysten/sui/multisig";
import { Transaction } from "@mysten/sui/transactions";
import { fromHex } from "@mysten/sui/utils";
import { p256 } from "@noble/curves/nist.js";
import { build } from "esbuild";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { GrpcFailure, Ledger } from "../../cli/sui/ledger.ts";
import { fetchTrusting, ownerApproval, sealClient, sessionOf, suiAt } from "../../cli/sui/sdk.ts";
import { startStandIn } from "../../cli/sui/stand-in.ts";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { derivedKey, publicKeyOf, scalarHex } from "../../core/seal/ibe.ts";
import { AppRecord, aliasObjectId, mvrRecordId, PackageInfo } from "../../core/seal/layouts.ts";
import { suiId } from "../../core/seal/schema.ts";
import { hasChromium, openPage } from "../harness/browser.ts";
import { clientFor } from "../harness/clients.ts";
import { ROOT, run } from "../harness/command.ts";
import { atEnd, filesUnder, holdsAny, write } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";

const SEED = Buffer.alloc(32, 7);
const [OPEN_KEY, IMPORTED_KEY] = [BigInt(`0x${SEED.toString("hex")}`), 12_345n];
const SECRETS = {
  SEAL_MASTER_KEY: SEED.toString("base64"),
  SEAL_GUEST: scalarHex(IMPORTED_KEY),
  SUI_API_KEY: "node-secret",
};
const HEADERS = { "Client-Sdk-Version": "1.0.0" };
const ledger = new Ledger("0x5ea1");
const [PACKAGE, OTHER] = ["0xa1", "0xbb"].map((id) => ledger.publish(id));
const UPGRADED = ledger.publish("0xa2", PACKAGE);
const alice = new Ed25519Keypair();
let lab;
let standIn;
let sui;
let server;
let calls;
let trusted;

const settings = (fields) => ({
  network: "testnet",
  seal_package: "0x5ea1",
  full_nodes: [{ url: standIn.url }],
  mainnet_full_nodes: [{ url: standIn.url }],
  ...fields,
});
const configure = (fields) => lab.apply({ seal: settings({ key_server_object_id: server, ...fields }) });
const made = (method) => calls.filter((call) => call.method === method).map(({ request }) => request);
const failing = (method, fault) => {
  standIn.intercept = (call) => (call.method === method ? fault() : undefined);
};
const unavailable = () => {
  throw new GrpcFailure(14, "down");
};

/** Encrypts and decrypts. `change` alters the body or the headers on their way. It gives the error, if there is one. */
async function roundTrip({
  user = alice,
  id = user.toSuiAddress(),
  packageId = PACKAGE,
  servers = [server],
  threshold = 1,
  txBytes,
  sessionKey,
  change,
  client,
} = {}) {
  const fetch = (url, init) => {
    if (!init.body || !change) return trusted(url, init);
    const body = JSON.parse(init.body);
    return trusted(url, { ...init, body: JSON.stringify(change(body, init.headers) ?? body) });
  };
  const seal = sealClient(sui, servers, { fetch, ...client });
  try {
    const { encryptedObject: data } = await seal.encrypt({
      threshold,
      packageId,
      id,
      data: Buffer.from("hello"),
    });
    const asked = {
      data,
      sessionKey: sessionKey ?? (await sessionOf(sui, user, packageId)),
      txBytes: txBytes ?? (await ownerApproval(sui, packageId, [id])),
    };
    return Buffer.from(await seal.decrypt(asked)).toString();
  } catch (error) {
    return error;
  }
}

function calling(target, id, more = () => []) {
  const tx = new Transaction();
  tx.moveCall({ target, arguments: [tx.pure.vector("u8", fromHex(id)), ...more(tx)] });
  return tx.build({ client: sui, onlyTransactionKind: true });
}

/** The body that the SDK sends. */
async function sdkBody(options) {
  const sent = {};
  await roundTrip({ ...options, change: (body) => Object.assign(sent, body) });
  return sent;
}
const post = (body, headers = HEADERS) => clientFor(lab.info).post("/v1/fetch_key", body, headers);

beforeAll(async () => {
  standIn = await startStandIn(ledger);
  atEnd(standIn.close);
  sui = suiAt(standIn.url);
  lab = await startLab({}, SECRETS);
  trusted = fetchTrusting(lab.info.ca);
  server = ledger.registerKeyServer("0x51", lab.info.url, publicKeyOf(OPEN_KEY));
});

beforeEach(async () => {
  calls = [];
  ledger.lagMs = 0;
  standIn.intercept = (call) => void calls.push(call);
  await configure();
});

describe("the SDK decrypts", () => {
  const passkey = () => {
    const secret = p256.utils.randomSecretKey();
    const get = async (challenge) => {
      const clientDataJSON = Buffer.from(
        JSON.stringify({
          type: "webauthn.get",
          challenge: Buffer.from(challenge).toString("base64url"),
          origin: "https://app.test",
        }),
      );
      const authenticatorData = Buffer.alloc(37, 5);
      const signature = p256.sign(
        Buffer.concat([authenticatorData, createHash("sha256").update(clientDataJSON).digest()]),
        secret,
        { format: "der" },
      );
      return {
        response: {
          clientDataJSON: Uint8Array.from(clientDataJSON),
          authenticatorData: Uint8Array.from(authenticatorData),
          signature,
        },
      };
    };
    return new PasskeyKeypair(p256.getPublicKey(secret), { get });
  };
  const multisig = () => {
    const members = [new Ed25519Keypair(), new Secp256k1Keypair(), new Secp256r1Keypair()];
    const publicKeys = members.map((member) => ({ publicKey: member.getPublicKey(), weight: 1 }));
    return MultiSigPublicKey.fromPublicKeys({ threshold: 2, publicKeys }).getSigner(members[0], members[2]);
  };

  test.each([
    ["Ed25519", () => new Ed25519Keypair()],
    ["secp256k1", () => new Secp256k1Keypair()],
    ["secp256r1", () => new Secp256r1Keypair()],
    ["passkey", passkey],
    ["multisig", multisig],
  ])("for a user with %s, and for nobody who poses as another", async (_, newUser) => {
    const user = newUser();
    expect(await roundTrip({ user })).toBe("hello");
    const posing = (body) => void Object.assign(body.certificate, { user: alice.toSuiAddress() });
    expect(await roundTrip({ user, id: alice.toSuiAddress(), change: posing })).toBeInstanceOf(
      sdk.InvalidUserSignatureError,
    );
  });

  test("for a zkLogin user whom the full node vouches for", async () => {
    const change = (body) =>
      void Object.assign(body.certificate, { signature: Buffer.of(5, 1, 2, 3).toString("base64") });
    expect(await roundTrip({ change })).toBeInstanceOf(sdk.InvalidUserSignatureError);
    ledger.acceptsSignature = () => true;
    expect(await roundTrip({ change })).toBe("hello");
    const { message, address } = made("VerifySignature").at(-1);
    expect([message.name, address, bcs.string().parse(Uint8Array.from(message.value))]).toEqual([
      "PersonalMessage",
      alice.toSuiAddress(),
      expect.stringMatching(/^Accessing keys/),
    ]);
    failing("VerifySignature", unavailable);
    expect(await roundTrip({ change })).toBeInstanceOf(sdk.InternalError);
  });

  test("100 IDs in one request", async () => {
    const ids = Array.from(
      { length: 100 },
      (_, i) => alice.toSuiAddress().slice(2) + Buffer.of(i).toString("hex"),
    );
    const seal = sealClient(sui, [server], { fetch: trusted, timeout: 60_000 });
    const asked = {
      sessionKey: await sessionOf(sui, alice, PACKAGE),
      txBytes: await ownerApproval(sui, PACKAGE, ids),
    };
    await seal.fetchKeys({ ids, threshold: 1, ...asked });
    for (const id of [ids[0], ids[99]]) {
      const { encryptedObject: data } = await seal.encrypt({
        threshold: 1,
        packageId: PACKAGE,
        id,
        data: Buffer.of(9),
      });
      expect([...(await seal.decrypt({ data, ...asked }))]).toEqual([9]);
    }
    expect(made("SimulateTransaction")).toHaveLength(1);
  });

  test("with two of three servers, when one has gone down", async () => {
    const labs = [lab, await startLab({}, SECRETS), await startLab({}, SECRETS)];
    const servers = [server];
    for (const [i, other] of labs.slice(1).entries()) {
      servers.push(ledger.registerKeyServer(`0x6${i}`, other.info.url, publicKeyOf(derivedKey(SEED, 0))));
      await other.apply({
        seal: settings({
          clients: {
            app: { key_server_object_id: servers.at(-1), package_ids: [PACKAGE], master_key: { derived: 0 } },
          },
        }),
      });
    }
    const seal = sealClient(sui, servers, { fetch: fetchTrusting(...labs.map(({ info }) => info.ca)) });
    const id = alice.toSuiAddress();
    const { encryptedObject: data } = await seal.encrypt({
      threshold: 2,
      packageId: PACKAGE,
      id,
      data: Buffer.of(9),
    });
    await labs[1].stop();
    expect([
      ...(await seal.decrypt({
        data,
        sessionKey: await sessionOf(sui, alice, PACKAGE),
        txBytes: await ownerApproval(sui, PACKAGE, [id]),
      })),
    ]).toEqual([9]);
    await labs[2].stop();
  });

  test("by an allowlist as it is now, a time lock, and a later version of the package", async () => {
    const list = ledger.put("0x115", { members: [alice.toSuiAddress()] });
    const byList = {
      id: list,
      txBytes: await calling(`${PACKAGE}::allowlist::seal_approve`, list, (tx) => [tx.object(list)]),
    };
    expect(await roundTrip(byList)).toBe("hello");
    ledger.put(list, { members: [] });
    expect(await roundTrip(byList)).toBeInstanceOf(sdk.NoAccessError);
    const after = async (time) => {
      const id = bcs.u64().serialize(time).toHex();
      return roundTrip({
        id,
        txBytes: await calling(`${UPGRADED}::time_lock::seal_approve`, id, (tx) => [tx.object.clock()]),
      });
    };
    expect([await after(Date.now()), await after(Date.now() + 600_000)]).toEqual([
      "hello",
      expect.any(sdk.NoAccessError),
    ]);
    expect(
      made("SimulateTransaction").at(-1).transaction.kind.data.programmableTransaction.inputs,
    ).toHaveLength(4);
  });

  test("under an MVR name that leads to the package, on testnet and on mainnet", async () => {
    const register = (name, packageAddress, pointsBackTo = name) => {
      const infoId = ledger.put(sha256Hex(name), {
        contents: PackageInfo.serialize({
          id: "0x1",
          display: Array(5).fill(""),
          upgradeCapId: "0x1",
          packageAddress,
          metadata: [["default", pointsBackTo]],
        }).toBytes(),
      });
      const app = { packageInfoId: infoId, packageAddress, upgradeCapId: null };
      const record = {
        id: "0x1",
        name: { org: [], app: [] },
        appCapId: "0x1",
        nsNftId: "0x1",
        appInfo: app,
        networks: [["4c78adac", app]],
        metadata: [],
        storage: "0x1",
      };
      ledger.put(mvrRecordId(name), { contents: AppRecord.serialize(record).toBytes() });
    };
    const named = async (mvrName) => {
      const sessionKey = await sdk.SessionKey.create({
        address: alice.toSuiAddress(),
        packageId: PACKAGE,
        mvrName,
        ttlMin: 5,
        signer: alice,
        suiClient: sui,
      });
      return roundTrip({ sessionKey });
    };
    register("@org/app", UPGRADED);
    register("@org/other", OTHER);
    register("@thief/app", PACKAGE, "@org/app");
    expect(mvrRecordId("org.sui/app")).toBe(mvrRecordId("@org/app"));
    expect(await named("@org/app")).toBe("hello");
    for (const name of ["@org/other", "@thief/app", "@org/none", "@org/app/2"])
      expect(await named(name), name).toBeInstanceOf(sdk.InvalidMVRNameError);
    await configure({ network: "mainnet" });
    expect([await named("@org/app"), await named("@org/other")]).toEqual([
      "hello",
      expect.any(sdk.InvalidMVRNameError),
    ]);
  });

  test.runIf(hasChromium())("from another origin, in Chromium", async () => {
    const source = `import { SealClient, SessionKey } from "@mysten/seal"; import { SuiGrpcClient } from "@mysten/sui/grpc";
      import { Ed25519Keypair } from "@mysten/sui/keypairs/ed25519"; import { Transaction } from "@mysten/sui/transactions";
      globalThis.roundTrip = async ([baseUrl, objectId, packageId]) => {
        const [suiClient, signer] = [new SuiGrpcClient({ network: "localnet", baseUrl }), new Ed25519Keypair()];
        const seal = new SealClient({ suiClient, verifyKeyServers: true, serverConfigs: [{ objectId, weight: 1, apiKeyName: "x-api-key", apiKey: "k" }] });
        const id = signer.toSuiAddress();
        const { encryptedObject: data } = await seal.encrypt({ threshold: 1, packageId, id, data: Uint8Array.of(4, 2) });
        const tx = new Transaction();
        tx.moveCall({ target: packageId + "::owner::seal_approve", arguments: [tx.pure.vector("u8", Uint8Array.fromHex(id.slice(2)))] });
        const sessionKey = await SessionKey.create({ address: id, packageId, ttlMin: 5, signer, suiClient });
        return [...(await seal.decrypt({ data, sessionKey, txBytes: await tx.build({ client: suiClient, onlyTransactionKind: true }) }))];
      };`;
    const [{ text }] = (
      await build({ stdin: { contents: source, resolveDir: ROOT }, bundle: true, write: false })
    ).outputFiles;
    const site = createServer((_, response) =>
      response.writeHead(200, { "content-type": "text/html" }).end("<title>app</title>"),
    );
    await once(site.listen(0, "127.0.0.1"), "listening");
    atEnd(() => site.close().closeAllConnections());
    await configure({ api_key_sha256: [sha256Hex("k")] });
    const page = await openPage();
    await page.goto(`http://127.0.0.1:${site.address().port}`);
    await page.addScriptTag({ content: text });
    expect(await page.evaluate((args) => globalThis.roundTrip(args), [standIn.url, server, PACKAGE])).toEqual(
      [4, 2],
    );
  });
});

test("the simulation has checks on, no object versions, no gas coins, and the staleness call in front", async () => {
  const id = alice.toSuiAddress();
  const [mine, shared] = [ledger.put("0x0b1", { owner: id }), ledger.put("0x0b2", {})];
  const objects = (tx) => [
    tx.objectRef({ objectId: mine, version: "3", digest: "1".repeat(32) }),
    tx.sharedObjectRef({ objectId: shared, initialSharedVersion: 4, mutable: true }),
  ];
  const startedAt = Date.now();
  expect(await roundTrip({ txBytes: await calling(`${PACKAGE}::owner::seal_approve`, id, objects) })).toBe(
    "hello",
  );
  const [{ transaction, checks, doGasSelection, readMask }] = made("SimulateTransaction");
  const { inputs, commands } = transaction.kind.data.programmableTransaction;
  const u64 = ({ pure }) => Number(bcs.u64().parse(Uint8Array.from(pure)));
  expect([checks, doGasSelection, transaction.bcs, transaction.sender]).toEqual([0, false, undefined, id]);
  expect(readMask.paths).toEqual(["transaction.effects.status", "transaction.effects.gas_used"]);
  expect(transaction.gasPayment).toEqual({ objects: [], owner: id, price: 1000n, budget: 55_000_000n });
  expect([inputs[1], inputs[2], inputs[5]]).toEqual([
    { kind: 2, objectId: mine },
    { kind: 3, objectId: shared, mutable: true },
    { kind: 3, objectId: suiId("0x6"), mutable: false },
  ]);
  expect([u64(inputs[3]) >= startedAt, u64(inputs[4])]).toEqual([true, 120_000]);
  expect(
    commands.map(
      ({ command: { moveCall: call } }) =>
        `${call.package}::${call.module}::${call.function}(${call.arguments.map(({ input }) => input)})`,
    ),
  ).toEqual([`${suiId("0x5ea1")}::time::check_staleness(3,4,5)`, `${PACKAGE}::owner::seal_approve(0,1,2)`]);
});

describe("each error surfaces as its class", () => {
  const certificate = (fields) => (body) => void Object.assign(body.certificate, fields);
  const header = (name, value) => (_, headers) =>
    void (value === undefined ? delete headers[name] : Object.assign(headers, { [name]: value }));
  const own = alice.toSuiAddress();

  test.each([
    ["InvalidPTB", sdk.InvalidPTBError, () => ({ change: (body) => ({ ...body, ptb: "AAAA" }) })],
    [
      "InvalidPTB, for no such function",
      sdk.InvalidPTBError,
      async () => ({ txBytes: await calling(`${PACKAGE}::owner::seal_approve_x`, own) }),
    ],
    [
      "InvalidPackage",
      sdk.InvalidPackageError,
      async () => ({ txBytes: await calling("0xdead::owner::seal_approve", own) }),
    ],
    [
      "InvalidPackage, for an object",
      sdk.InvalidPackageError,
      async () => ({ txBytes: await calling("0x6::owner::seal_approve", own) }),
    ],
    ["NoAccess", sdk.NoAccessError, () => ({ id: "00" })],
    [
      "InvalidSignature, for another package's certificate",
      sdk.InvalidUserSignatureError,
      async () => ({ txBytes: await calling(`${OTHER}::owner::seal_approve`, own) }),
    ],
    [
      "InvalidSignature, for an address with aliases",
      sdk.InvalidUserSignatureError,
      () => {
        const user = new Ed25519Keypair();
        ledger.put(aliasObjectId(user.toSuiAddress()), {});
        return { user };
      },
    ],
    [
      "InvalidSessionSignature",
      sdk.InvalidSessionKeySignatureError,
      () => ({ change: (body) => ({ ...body, request_signature: "00".repeat(64) }) }),
    ],
    ["InvalidCertificate", sdk.ExpiredSessionKeyError, () => ({ change: certificate({ creation_time: 1 }) })],
    [
      "InvalidParameter",
      sdk.InvalidParameterError,
      async () => {
        const objectId = ledger.put("0x0b3", { owner: suiId("0x1") });
        return {
          txBytes: await calling(`${PACKAGE}::owner::seal_approve`, own, (tx) => [
            tx.objectRef({ objectId, version: "1", digest: "1".repeat(32) }),
          ]),
        };
      },
    ],
    [
      "InvalidSDKVersion",
      sdk.InvalidSDKVersionError,
      () => ({ change: header("Client-Sdk-Version", "1.0") }),
    ],
    [
      "DeprecatedSDKVersion",
      sdk.DeprecatedSDKVersionError,
      () => ({ change: header("Client-Sdk-Version", "0.4.4") }),
    ],
    ["MissingRequiredHeader", sdk.GeneralError, () => ({ change: header("Client-Sdk-Version") })],
    [
      "InvalidServiceId",
      sdk.InvalidKeyServerObjectIdError,
      () => ({ servers: [ledger.registerKeyServer("0x52", lab.info.url, publicKeyOf(5n))] }),
    ],
    ["Failure, for a stale node", sdk.InternalError, () => Object.assign(ledger, { lagMs: 130_000 }) && {}],
    [
      "Failure, for a proxy's 404 in the alias check",
      sdk.InternalError,
      () => failing("GetObject", () => 404) ?? { client: { verifyKeyServers: false } },
    ],
    [
      "Failure, for a node that is down",
      sdk.InternalError,
      () => failing("SimulateTransaction", unavailable) ?? {},
    ],
    [
      "InvalidRequest",
      sdk.GeneralError,
      () => ({ change: (body) => ({ ...body, enc_key: `c0${"00".repeat(47)}` }) }),
    ],
  ])("%s", async (_, type, arrange) => {
    expect((await roundTrip(await arrange())).constructor).toBe(type);
  });

  test("and says what is wrong, in JSON, with the version headers", async () => {
    const body = await sdkBody();
    const good = bcs.ProgrammableTransaction.parse(Uint8Array.from(Buffer.from(body.ptb, "base64")));
    const [call] = good.commands;
    const ptb = (fields) => ({
      ...body,
      ptb: bcs.ProgrammableTransaction.serialize({ ...good, ...fields }, { maxSize: 99_999 }).toBase64(),
    });
    const moveCall = (fields) => ptb({ commands: [call, { MoveCall: { ...call.MoveCall, ...fields } }] });
    const merge = { MergeCoins: { destination: { Input: 0 }, sources: [] } };
    const dated = (fields) => ({ ...body, certificate: { ...body.certificate, ...fields } });
    const json = { ...HEADERS, "content-type": "application/json" };
    for (const [status, message, ...request] of [
      [403, "Invalid PTB: Invalid Base64", { ...body, ptb: "!" }],
      [
        403,
        "Invalid PTB: Invalid BCS",
        { ...body, ptb: Buffer.concat([Buffer.from(body.ptb, "base64"), Buffer.of(0)]).toString("base64") },
      ],
      [403, "Too many commands", ptb({ commands: Array(101).fill(call) })],
      [403, "Empty PTB input or command", ptb({ commands: [] })],
      [403, "Invalid first command", ptb({ commands: [merge] })],
      [403, "Non MoveCall command", ptb({ commands: [call, merge] })],
      [403, "Only pure inputs", moveCall({ arguments: [{ Input: 0 }, { Result: 0 }] })],
      [403, "Empty args", moveCall({ arguments: [] })],
      [403, "Invalid first parameter", moveCall({ arguments: [{ Input: 1 }] })],
      [403, "out of range", moveCall({ arguments: [{ Input: 0 }, { Input: 1 }] })],
      [
        403,
        "Invalid BCS for first parameter",
        ptb({ inputs: [{ Pure: { bytes: Uint8Array.of(1, 2, 3) } }] }),
      ],
      [403, "Invalid function or package id", moveCall({ function: "approve" })],
      [403, "Invalid function or package id", moveCall({ package: OTHER })],
      [403, "expired", dated({ creation_time: Date.now() - 601_000 })],
      [403, "early", dated({ creation_time: 2 ** 63 })],
      [403, "too long", dated({ ttl_min: 1093 })],
      [422, "certificate.user", dated({ user: "" })],
      [422, "enc_key is missing", { ...body, enc_key: undefined }],
      [400, "not valid JSON", "{", json],
      [413, "larger than 184320", " ".repeat(184_321), json],
      [415, "application/json", "{}"],
      [426, "Deprecated", body, { "Client-Sdk-Version": "0.4.4" }],
      [426, "Deprecated", body, { "Client-Sdk-Version": "0.6.1", "Client-Sdk-Type": "aggregator" }],
    ]) {
      const headers = { "x-keyserver-version": "0.6.10", "access-control-allow-origin": "*" };
      expect(await post(...request), message).toMatchObject({
        status,
        headers,
        body: { error: expect.any(String), message: expect.stringContaining(message) },
      });
    }
    expect(
      (await post(body, { "Client-Sdk-Version": "0.0.1", "Client-Sdk-Type": "rust", "Request-Id": "r-1" }))
        .headers["request-id"],
    ).toBe("r-1");
  });
});

test("a client that was generated from the OpenAPI file is answered in hex", async () => {
  const body = await sdkBody();
  const hex = (text) => Buffer.from(text, "base64").toString("hex");
  const inHex = {
    ...body,
    enc_key: hex(body.enc_key),
    enc_verification_key: hex(body.enc_verification_key),
    request_signature: hex(body.request_signature),
  };
  const point = expect.stringMatching(/^[0-9a-f]{96}$/);
  expect(
    (
      await post({
        ...inHex,
        certificate: { ...body.certificate, session_vk: hex(body.certificate.session_vk), mvr_name: null },
      })
    ).body,
  ).toEqual({
    decryption_keys: [
      { id: PACKAGE.slice(2) + alice.toSuiAddress().slice(2), encrypted_key: { 0: point, 1: point } },
    ],
  });
  expect((await clientFor(lab.info).get("/v1/service?service_id=51&encoding=hex", HEADERS)).body).toEqual({
    service_id: server,
    pop: point,
  });
});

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

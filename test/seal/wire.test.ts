import * as sdk from "@mysten/seal";
import { bcs } from "@mysten/sui/bcs";
import { Ed25519Keypair } from "@mysten/sui/keypairs/ed25519";
import { describe, expect, test } from "vitest";
import { publicKeyOf } from "../../core/seal/ibe.ts";
import { aliasObjectId } from "../../core/seal/layouts.ts";
import { suiId } from "../../core/seal/schema.ts";
import { clientFor } from "../harness/clients.ts";
import {
  alice,
  calling,
  failing,
  HEADERS,
  lab,
  ledger,
  made,
  OTHER,
  PACKAGE,
  post,
  roundTrip,
  sdkBody,
  server,
  unavailable,
} from "./key-server.ts";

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

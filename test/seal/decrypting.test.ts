/** What the unmodified SDK can decrypt through Keyhop. */
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import * as sdk from "@mysten/seal";
import { bcs } from "@mysten/sui/bcs";
import { Ed25519Keypair } from "@mysten/sui/keypairs/ed25519";
import { PasskeyKeypair } from "@mysten/sui/keypairs/passkey";
import { Secp256k1Keypair } from "@mysten/sui/keypairs/secp256k1";
import { Secp256r1Keypair } from "@mysten/sui/keypairs/secp256r1";
import { MultiSigPublicKey } from "@mysten/sui/multisig";
import { p256 } from "@noble/curves/nist.js";
import { build } from "esbuild";
import { describe, expect, test } from "vitest";
import { fetchTrusting, ownerApproval, sealClient, sessionOf } from "../../cli/sui/sdk.ts";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { derivedKey, publicKeyOf } from "../../core/seal/ibe.ts";
import { AppRecord, mvrRecordId, PackageInfo } from "../../core/seal/layouts.ts";
import { hasChromium, openPage } from "../harness/browser.ts";
import { ROOT } from "../harness/command.ts";
import { atEnd } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";
import {
  alice,
  calling,
  configure,
  failing,
  lab,
  ledger,
  made,
  OTHER,
  PACKAGE,
  roundTrip,
  SECRETS,
  SEED,
  server,
  settings,
  standIn,
  sui,
  trusted,
  UPGRADED,
  unavailable,
} from "./key-server.ts";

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

import { Ed25519Keypair } from "@mysten/sui/keypairs/ed25519";
import { Transaction } from "@mysten/sui/transactions";
import { fromHex } from "@mysten/sui/utils";
import { beforeAll, beforeEach } from "vitest";
import { GrpcFailure, Ledger } from "../../cli/sui/ledger.ts";
import { fetchTrusting, ownerApproval, sealClient, sessionOf, suiAt } from "../../cli/sui/sdk.ts";
import { startStandIn } from "../../cli/sui/stand-in.ts";
import { publicKeyOf, scalarHex } from "../../core/seal/ibe.ts";
import { clientFor } from "../harness/clients.ts";
import { atEnd } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";

export const SEED = Buffer.alloc(32, 7);
export const [OPEN_KEY, IMPORTED_KEY] = [BigInt(`0x${SEED.toString("hex")}`), 12_345n];
export const SECRETS = {
  SEAL_MASTER_KEY: SEED.toString("base64"),
  SEAL_GUEST: scalarHex(IMPORTED_KEY),
  SUI_API_KEY: "node-secret",
};
export const HEADERS = { "Client-Sdk-Version": "1.0.0" };
export const ledger = new Ledger("0x5ea1");
export const [PACKAGE, OTHER] = ["0xa1", "0xbb"].map((id) => ledger.publish(id));
export const UPGRADED = ledger.publish("0xa2", PACKAGE);
export const alice = new Ed25519Keypair();
export let lab;
export let standIn;
export let sui;
export let server;
export let calls;
export let trusted;

export const settings = (fields) => ({
  network: "testnet",
  seal_package: "0x5ea1",
  full_nodes: [{ url: standIn.url }],
  mainnet_full_nodes: [{ url: standIn.url }],
  ...fields,
});
export const configure = (fields) =>
  lab.apply({ seal: settings({ key_server_object_id: server, ...fields }) });
export const made = (method) => calls.filter((call) => call.method === method).map(({ request }) => request);
export const failing = (method, fault) => {
  standIn.intercept = (call) => (call.method === method ? fault() : undefined);
};
export const unavailable = () => {
  throw new GrpcFailure(14, "down");
};

/** Encrypts and decrypts. `change` alters the body or the headers on their way. It gives the error, if there is one. */
export async function roundTrip({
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

export function calling(target, id, more = () => []) {
  const tx = new Transaction();
  tx.moveCall({ target, arguments: [tx.pure.vector("u8", fromHex(id)), ...more(tx)] });
  return tx.build({ client: sui, onlyTransactionKind: true });
}

/** The body that the SDK sends. */
export async function sdkBody(options) {
  const sent = {};
  await roundTrip({ ...options, change: (body) => Object.assign(sent, body) });
  return sent;
}
export const post = (body, headers = HEADERS) => clientFor(lab.info).post("/v1/fetch_key", body, headers);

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
  ledger.acceptsSignature = () => false;
  standIn.intercept = (call) => void calls.push(call);
  await configure();
});

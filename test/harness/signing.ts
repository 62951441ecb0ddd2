import { join } from "node:path";
import { HOW_TO_GET_SOFTHSM, softHsmModule, softHsmToken } from "../../cli/demo/softhsm.ts";
import { newBearer } from "../../cli/verbs/pair.ts";
import { addressOf } from "../../core/signing/addresses.ts";
import { addKey } from "../../hsm-bridge/token/key-admin.ts";
import { openToken } from "../../hsm-bridge/token/open-token.ts";
import { clientFor } from "./clients.ts";
import { tempFolder, write } from "./files.ts";
import { has } from "./packages.ts";

export const PIN = "pin-73519024";
export const hasSoftHsm = () => has(softHsmModule(), HOW_TO_GET_SOFTHSM);

let softHsmFolder;
let tokens = 0;

/** An empty token: its settings, and its table for a bridge file. */
export function newToken(kind) {
  if (kind === "software") {
    const softwareFile = join(tempFolder(), "token.json");
    return { settings: { softwareFile }, table: { software_file: softwareFile } };
  }
  softHsmFolder ??= tempFolder();
  const settings = softHsmToken(softHsmFolder, `token ${tokens++}`, PIN);
  const { module, label, environment } = settings;
  return {
    settings,
    folder: softHsmFolder,
    table: { module, label, environment, pin: { file: write(join(softHsmFolder, "pin"), PIN) } },
  };
}

/** Makes the keys in a token, and gives each with its address and its public key. */
export async function fill({ settings }, keys) {
  const token = openToken(settings);
  const made = {};
  for (const { label, chain, object_id = null, address_style = "cosmos", default_hrp = "cosmos" } of keys) {
    const { publicKey } = await addKey(token, { label, chain, objectId: object_id }, true);
    made[label] = { publicKey, address: addressOf({ chain, address_style, default_hrp }, publicKey) };
  }
  await token.close();
  return made;
}

export const keyTables = (keys) =>
  Object.fromEntries(keys.map(({ label, chain, object_id }) => [label, { chain, object_id }]));

export function signerFor(info, label, token) {
  const client = clientFor(info, { token });
  const base64 = (bytes) => Buffer.from(bytes).toString("base64");
  return {
    ...client,
    token,
    solana: (message, more) => client.post("/sign/solana", { label, message_b64: base64(message), ...more }),
    cosmos: (doc, expected_chain_id = "cosmoshub-4") =>
      client.post("/sign/cosmos", { label, sign_doc_b64: base64(doc), expected_chain_id }),
    runtime: async () => (await client.get("/policy")).body.runtime,
  };
}

export async function pair({ info, admin }, label) {
  const signer = signerFor(info, label, newBearer());
  const asked = await signer.post("/pair/request", {
    client_id: `client of ${label}`,
    label,
    bearer: signer.token,
  });
  const approved = await admin.post(`/admin/pair/${asked.body.request_id}/approve`);
  if (approved.status !== 200) throw new Error(asked.text + approved.text);
  return { ...signer, pairingId: approved.body.pairing_id };
}

export const signatureOf = ({ body }) => Buffer.from(body.signature_b64, "base64");
export const outcome = ({ status, body }) => `${status} ${body.code ?? ""}`.trim();

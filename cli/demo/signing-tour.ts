import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { base58 } from "@scure/base";
import * as z from "zod";
import { withoutNulls } from "../../core/signing/check.ts";
import {
  adminSnapshotSchema,
  approvalSchema,
  pairingSchema,
  requestedSchema,
  signatureSchema,
} from "../../core/signing/messages.ts";
import { listedRecipients, policySchema } from "../../core/signing/policy.ts";
import { verifierFor } from "../../core/signing/signature.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { writeWhole } from "../../hsm-bridge/write-file.ts";
import type { AdminClient } from "../admin-client.ts";
import { HttpRefusal, JsonClient, type Server } from "../https-client.ts";
import type { Narrator } from "../output.ts";
import { newBearer } from "../verbs/pair.ts";

const LABEL = "solana-hot-0";
const CLIENT = "the demo's tour";

/** A legacy message with one transfer, and a blockhash that no chain has. */
export function transferMessage(from: string, to: string, lamports: bigint): Buffer {
  const amount = Buffer.alloc(8);
  amount.writeBigUInt64LE(lamports);
  const [header, systemProgram] = [Buffer.of(1, 0, 1, 3), Buffer.alloc(32)];
  const transfer = Buffer.of(1, 2, 2, 0, 1, 12, 2, 0, 0, 0);
  return Buffer.concat([
    header,
    base58.decode(from),
    base58.decode(to),
    systemProgram,
    randomBytes(32),
    transfer,
    amount,
  ]);
}

export async function pairClient(
  server: Server,
  admin: AdminClient,
  label: string,
  clientId: string,
): Promise<{ client: JsonClient; bearer: string; pairingId: string }> {
  const bearer = newBearer();
  const client = new JsonClient(server, { token: bearer });
  const { request_id } = requestedSchema.parse(
    await client.call("/pair/request", { client_id: clientId, label, bearer }),
  );
  const approval = approvalSchema.parse(await admin.call(`/admin/pair/${request_id}/approve`, {}));
  return { client, bearer, pairingId: approval.pairing_id };
}

/** Pairs a client, which signs one transfer and is refused another. It leaves the key free again. */
export async function signingTour(
  server: Server,
  admin: AdminClient,
  dir: string,
  say: Narrator,
): Promise<void> {
  const revoke = (id: string): Promise<unknown> => admin.call(`/admin/pair/${id}`, undefined, "DELETE");
  const holder = z
    .array(pairingSchema)
    .parse(await admin.call("/admin/pair"))
    .find(({ label }) => label === LABEL);
  const key = adminSnapshotSchema.parse(await admin.call(`/admin/keys/${LABEL}/policy`));
  // Someone has taken the key over.
  if ((holder && holder.client_id !== CLIENT) || key.overlay || !key.effective_enabled) return;
  if (holder) await revoke(holder.id);

  const { client, pairingId } = await pairClient(server, admin, LABEL, CLIENT);
  const [from, to = ""] = [
    key.address ?? "",
    listedRecipients(policySchema.parse(withoutNulls(key.policy)))?.[0],
  ];
  const sign = (message: Buffer): Promise<unknown> =>
    client.call("/sign/solana", { label: LABEL, message_b64: message.toString("base64") });
  try {
    say(`\nSigning\n  1. A client is paired with ${LABEL}, ${from}.`);
    const message = transferMessage(from, to, 1_000_000n);
    writeWhole(join(dir, "transfer.b64"), message.toString("base64"));
    const signature = Buffer.from(signatureSchema.parse(await sign(message)).signature_b64, "base64");
    if (!verifierFor("solana", base58.decode(from))(message, signature))
      throw new OperatorError("A signature is wrong.");
    say(`  2. It has a transfer of 0.001 SOL signed: ${base58.encode(signature).slice(0, 32)}…`);
    const refused = await sign(transferMessage(from, to, 2_000_000_000n)).catch((error) => error);
    if (!(refused instanceof HttpRefusal && refused.status === 403))
      throw new OperatorError("A transfer above the cap was not denied.");
    say(`  3. One of 2 SOL is refused: ${refused.message}\n`);
  } finally {
    await Promise.all([revoke(pairingId), client.close()]);
  }
}

/** The Seal SDK, as an application would use it. */
import { SealClient, type SealClientOptions, SessionKey } from "@mysten/seal";
import type { Signer } from "@mysten/sui/cryptography";
import { SuiGrpcClient } from "@mysten/sui/grpc";
import { Transaction } from "@mysten/sui/transactions";
import { fromHex } from "@mysten/sui/utils";
import { Agent, fetch as undiciFetch } from "undici";
import { readCertificates } from "../../hsm-bridge/client-tls.ts";

export function fetchTrusting(...cas: string[]): typeof fetch {
  const dispatcher = new Agent({ connect: { ca: cas.length > 0 ? cas.map(readCertificates) : undefined } });
  return ((url: string, init: object) =>
    undiciFetch(url, { ...init, dispatcher })) as unknown as typeof fetch;
}

export function suiAt(baseUrl: string): SuiGrpcClient {
  return new SuiGrpcClient({ network: "localnet", baseUrl });
}

/** A new one each time, since a client remembers the keys that it has had. */
export function sealClient(
  suiClient: SuiGrpcClient,
  objectIds: readonly string[],
  more: Partial<SealClientOptions>,
): SealClient {
  const serverConfigs = objectIds.map((objectId) => ({ objectId, weight: 1 }));
  return new SealClient({ suiClient, serverConfigs, verifyKeyServers: true, ...more });
}

export function sessionOf(suiClient: SuiGrpcClient, signer: Signer, packageId: string): Promise<SessionKey> {
  return SessionKey.create({ address: signer.toSuiAddress(), packageId, ttlMin: 10, signer, suiClient });
}

/** Asks the stand-in's `owner` policy for each ID. */
export function ownerApproval(
  client: SuiGrpcClient,
  packageId: string,
  ids: readonly string[],
): Promise<Uint8Array> {
  const tx = new Transaction();
  for (const id of ids)
    tx.moveCall({
      target: `${packageId}::owner::seal_approve`,
      arguments: [tx.pure.vector("u8", fromHex(id))],
    });
  return tx.build({ client, onlyTransactionKind: true });
}

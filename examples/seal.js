// Encrypts to a new user's address with the Seal SDK, and decrypts through the demo's key server.
import { readFileSync } from "node:fs";
import { SealClient, SessionKey } from "@mysten/seal";
import { SuiGrpcClient } from "@mysten/sui/grpc";
import { Ed25519Keypair } from "@mysten/sui/keypairs/ed25519";
import { Transaction } from "@mysten/sui/transactions";
import { fromHex } from "@mysten/sui/utils";

const { serviceId, suiUrl, packageId } = JSON.parse(readFileSync(process.argv[2], "utf8")).seal;
const suiClient = new SuiGrpcClient({ network: "localnet", baseUrl: suiUrl });
const seal = new SealClient({
  suiClient,
  serverConfigs: [{ objectId: serviceId, weight: 1 }],
  verifyKeyServers: true,
});

const signer = new Ed25519Keypair();
const id = signer.toSuiAddress();
const { encryptedObject } = await seal.encrypt({ threshold: 1, packageId, id, data: Buffer.from("hello") });

const approval = new Transaction();
approval.moveCall({
  target: `${packageId}::owner::seal_approve`,
  arguments: [approval.pure.vector("u8", fromHex(id))],
});
const plain = await seal.decrypt({
  data: encryptedObject,
  sessionKey: await SessionKey.create({ address: id, packageId, ttlMin: 10, signer, suiClient }),
  txBytes: await approval.build({ client: suiClient, onlyTransactionKind: true }),
});
console.log(Buffer.from(plain).toString());

import { NoAccessError } from "@mysten/seal";
import { Ed25519Keypair } from "@mysten/sui/keypairs/ed25519";
import { publicKeyOf } from "../../core/seal/ibe.ts";
import { masterKeyOf } from "../../core/seal/master-key.ts";
import { MASTER_SECRET, type SealSettings } from "../../core/seal/schema.ts";
import { servicesOf } from "../../core/seal/services.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import type { Narrator } from "../output.ts";
import { Ledger } from "../sui/ledger.ts";
import { fetchTrusting, ownerApproval, sealClient, sessionOf, suiAt } from "../sui/sdk.ts";
import { startStandIn } from "../sui/stand-in.ts";
import type { DemoContext } from "./deployment.ts";
import type { DemoInfo, SealInfo } from "./info.ts";

const PACKAGE = "0xa11ce";

/** The demo's chain, on which it registers each key server of the network. */
export class DemoChain {
  readonly url: string;
  readonly #ledger: Ledger;
  readonly #masterKey: string;

  private constructor(url: string, ledger: Ledger, masterKey: string) {
    this.url = url;
    this.#ledger = ledger;
    this.#masterKey = masterKey;
  }

  static async start({ lifetime, settings }: DemoContext, seal: SealSettings): Promise<DemoChain> {
    const ledger = new Ledger(seal.seal_package ?? "");
    const { url, close } = await startStandIn(ledger);
    lifetime.atEnd(close);
    return new DemoChain(url, ledger, settings.sealKey);
  }

  follow(seal: SealSettings, serverUrl: string): SealInfo | undefined {
    const [packageId = ""] = [
      ...Object.values(seal.clients).flatMap(({ package_ids }) => package_ids),
      PACKAGE,
    ].map((id) => this.#ledger.publish(id));
    // The demo has no imported keys.
    const registered = servicesOf(seal)
      .filter(({ source }) => !source?.imported)
      .map((service) => {
        const publicKey = publicKeyOf(
          masterKeyOf(service, (name) => name === MASTER_SECRET && this.#masterKey),
        );
        const serviceId = this.#ledger.registerKeyServer(service.objectId, serverUrl, publicKey);
        return {
          serviceId,
          publicKey: Buffer.from(publicKey).toString("base64"),
          suiUrl: this.url,
          packageId,
        };
      });
    return registered[0];
  }
}

/** Encrypts with the SDK, decrypts as the owner, and is refused as someone else. */
export async function sealTour(
  { ca }: DemoInfo,
  { serviceId, suiUrl, packageId }: SealInfo,
  say: Narrator,
): Promise<void> {
  const sui = suiAt(suiUrl);
  const client = (): ReturnType<typeof sealClient> =>
    sealClient(sui, [serviceId], { fetch: fetchTrusting(ca) });
  const [owner, stranger] = [new Ed25519Keypair(), new Ed25519Keypair()];
  const id = owner.toSuiAddress();
  const message = "Only its owner reads this.";
  const { encryptedObject: data } = await client().encrypt({
    threshold: 1,
    packageId,
    id,
    data: Buffer.from(message),
  });
  const decryptAs = async (user: Ed25519Keypair): Promise<string> => {
    const [sessionKey, txBytes] = [
      await sessionOf(sui, user, packageId),
      await ownerApproval(sui, packageId, [id]),
    ];
    return Buffer.from(await client().decrypt({ data, sessionKey, txBytes })).toString();
  };
  say(`Seal, with a stand-in for Sui\n  1. The SDK encrypts a message to ${id.slice(0, 18)}…`);
  if ((await decryptAs(owner)) !== message) throw new OperatorError("The message came back changed.");
  say(`  2. That user decrypts it: "${message}"`);
  if (!((await decryptAs(stranger).catch((error) => error)) instanceof NoAccessError))
    throw new OperatorError("A stranger was not refused.");
  say("  3. Another user is refused, with NoAccessError.\n");
}

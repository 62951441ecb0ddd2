/** What the key server asks of Sui. Only facts that seldom change are remembered, and never a policy's verdict. */
import { Buffer } from "node:buffer";
import { bcs } from "@mysten/sui/bcs";
import { equalInConstantTime } from "../../core/bytes.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import { sealError } from "../../core/seal/errors.ts";
import { defaultNodeUrl, FullNodes } from "../../core/seal/full-node.ts";
import { proofOfPossession, publicKeyOf } from "../../core/seal/ibe.ts";
import {
  AppRecord,
  aliasObjectId,
  mvrRecordId,
  PackageInfo,
  TESTNET_CHAIN_ID,
} from "../../core/seal/layouts.ts";
import { masterKeyOf } from "../../core/seal/master-key.ts";
import type { Ptb } from "../../core/seal/ptb.ts";
import type { Certificate } from "../../core/seal/request.ts";
import { type FullNode, type SealSettings, suiId } from "../../core/seal/schema.ts";
import type { Service } from "../../core/seal/services.ts";
import { simulationOf, verdictOf } from "../../core/seal/simulation.ts";
import type { Env } from "../../durable-objects/env.ts";

const HOUR_MS = 3_600_000;
const GAS_PRICE_MS = 60_000;
const MOST_REMEMBERED = 1000;

const bySettings = new WeakMap<SealSettings, Chain>();

export function chainFor(env: Env, seal: SealSettings): Chain {
  const chain = bySettings.get(seal) ?? new Chain(env, seal);
  bySettings.set(seal, chain);
  return chain;
}

/** Every method takes the time by which it must be done, and throws for a fault of the node. */
export class Chain {
  readonly #seal: SealSettings;
  readonly #secretOf: (name: string) => unknown;
  readonly #nodes: FullNodes;
  /** The Move Registry is on mainnet, for testnet too. */
  readonly #registry: FullNodes;
  /** Settled values only: a promise must not be shared between requests. */
  readonly #remembered = new Map<string, { value: unknown; until: number }>();

  constructor(env: Env, seal: SealSettings) {
    this.#seal = seal;
    this.#secretOf = (name) => Reflect.get(env, name);
    this.#nodes = this.#connect(seal.network, seal.full_nodes);
    this.#registry =
      seal.network === "mainnet" ? this.#nodes : this.#connect("mainnet", seal.mainnet_full_nodes);
  }

  firstVersion(deadline: number, packageId: string): Promise<string | Refusal> {
    return this.#remember(`package ${packageId}`, HOUR_MS, async () => {
      const answer = await this.#nodes.call(
        deadline,
        (client, options) => client.movePackageService.getPackage({ packageId }, options),
        true,
      );
      if ("rejected" in answer) return sealError("InvalidPackage");
      return suiId(answer.package?.originalId ?? "") ?? fail("Sui gave a package without its original ID");
    });
  }

  /** The first version of the package that has this name. */
  resolveName(deadline: number, name: string): Promise<string | Refusal> {
    return this.#remember(`name ${name}`, HOUR_MS, async () => {
      const packageId = await this.#packageNamed(deadline, name);
      return isRefusal(packageId) ? packageId : this.firstVersion(deadline, packageId);
    });
  }

  gasPrice(deadline: number): Promise<bigint> {
    return this.#remember("gas price", GAS_PRICE_MS, async () => {
      const request = { readMask: { paths: ["reference_gas_price"] } };
      const answer = await this.#nodes.call(deadline, (client, options) =>
        client.ledgerService.getEpoch(request, options),
      );
      return (
        ("rejected" in answer ? undefined : answer.epoch?.referenceGasPrice) ?? fail("Sui gave no gas price")
      );
    });
  }

  /** Keys from a master key that clients do not encrypt to would be useless, or another server's. */
  provenKey(deadline: number, service: Service): Promise<{ masterKey: bigint; proof: Uint8Array }> {
    const { objectId } = service;
    return this.#remember(`key ${objectId}`, HOUR_MS, async () => {
      const masterKey = masterKeyOf(service, this.#secretOf);
      const { publicKey } = await this.#nodes.keyServer(deadline, objectId);
      if (!equalInConstantTime(publicKey, publicKeyOf(masterKey)))
        fail(`the master key is not the one registered as ${objectId}`);
      return { masterKey, proof: proofOfPossession(masterKey, publicKey, objectId) };
    });
  }

  async hasAliases(deadline: number, user: string): Promise<boolean> {
    return (await this.#nodes.contents(deadline, aliasObjectId(user))) !== undefined;
  }

  async isSignedByUser(deadline: number, { user, signature }: Certificate, text: string): Promise<boolean> {
    const message = {
      name: "PersonalMessage",
      value: bcs.byteVector().serialize(Buffer.from(text)).toBytes(),
    };
    const request = {
      message,
      signature: { bcs: { value: signature }, signature: { oneofKind: undefined } },
      address: user,
      jwks: [],
    };
    const answer = await this.#nodes.call(deadline, (client, options) =>
      client.signatureVerificationService.verifySignature(request, options),
    );
    if ("rejected" in answer)
      return answer.rejected === "INVALID_ARGUMENT" ? false : fail("Sui could not check a signature");
    return answer.isValid ?? fail("Sui gave no verdict on a signature");
  }

  async policyRefusal(
    deadline: number,
    ptb: Ptb,
    user: string,
    gasPrice: bigint,
  ): Promise<Refusal | undefined> {
    const answer = await this.#nodes.call(deadline, async (client, options) => {
      const request = simulationOf(this.#seal, ptb, user, gasPrice, Date.now());
      const { response } = await client.transactionExecutionService.simulateTransaction(request, options);
      return { response: { verdict: verdictOf(this.#seal, response) } };
    });
    return "rejected" in answer
      ? sealError("InvalidParameter", answer.message.slice(0, 1024))
      : answer.verdict;
  }

  async #packageNamed(deadline: number, name: string): Promise<string | Refusal> {
    const { network } = this.#seal;
    const recordId = mvrRecordId(name);
    if (recordId && network !== "mainnet" && network !== "testnet") fail(`${network} has no Move Registry`);
    const bytes = recordId && (await this.#registry.contents(deadline, recordId));
    if (!bytes) return sealError("InvalidMVRName");
    const record = parsed(AppRecord, bytes);
    if (!record) return sealError("InvalidPackage");
    if (network === "mainnet") return record.appInfo?.packageAddress ?? sealError("InvalidMVRName");
    // Anyone can point a name at a testnet package, so the package must point back.
    const infoId = new Map(record.networks).get(TESTNET_CHAIN_ID)?.packageInfoId;
    const infoBytes = infoId && (await this.#nodes.contents(deadline, infoId));
    if (!infoBytes) return sealError("InvalidMVRName");
    const info = parsed(PackageInfo, infoBytes);
    if (!info) return sealError("InvalidPackage");
    return new Map(info.metadata).get("default") === name ? info.packageAddress : sealError("InvalidMVRName");
  }

  #connect(network: string, nodes: readonly FullNode[]): FullNodes {
    const endpoints = nodes.map(({ url, api_key_name, api_key_secret = "" }) => {
      if (!api_key_name) return { url };
      const key = this.#secretOf(api_key_secret);
      return {
        url,
        headers: {
          [api_key_name]:
            typeof key === "string" ? key.trim() : fail(`the Worker secret ${api_key_secret} is missing`),
        },
      };
    });
    return new FullNodes(
      network,
      endpoints.length > 0 ? endpoints : [{ url: defaultNodeUrl(network) }],
      (url, init) => fetch(url, init),
    );
  }

  async #remember<T>(name: string, forMs: number, find: () => Promise<T>): Promise<T> {
    const known = this.#remembered.get(name);
    if (known && known.until > Date.now()) return known.value as T;
    const value = await find();
    if (isRefusal(value)) return value;
    this.#remembered.delete(name);
    this.#remembered.set(name, { value, until: Date.now() + forMs });
    if (this.#remembered.size > MOST_REMEMBERED)
      this.#remembered.delete(this.#remembered.keys().next().value as string);
    return value;
  }
}

function parsed<T>(type: { parse(bytes: Uint8Array): T }, bytes: Uint8Array): T | undefined {
  try {
    return type.parse(bytes);
  } catch {
    return undefined;
  }
}

function fail(cause: string): never {
  throw new Error(cause);
}

import type { GrpcTypes } from "@mysten/sui/grpc";
import { KeyServer, KeyServerV2, keyServerRecordId } from "../../core/seal/layouts.ts";
import { suiId } from "../../core/seal/schema.ts";

export const [INVALID_ARGUMENT, NOT_FOUND] = [3, 5];
const OWNER = { address: 1, shared: 3, immutable: 4 };

export class GrpcFailure extends Error {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}

export interface StoredObject {
  readonly type?: string;
  readonly contents?: Uint8Array;
  /** Left out, it is shared. */
  readonly owner?: string;
  readonly version?: number;
  /** Of a package. */
  readonly firstVersion?: string;
  /** Of an allowlist. */
  readonly members?: readonly string[];
}

/** All that the stand-in's chain holds. */
export class Ledger {
  readonly sealPackage: string;
  /** How far the chain's clock is behind this machine's. */
  lagMs = 0;
  /** It cannot check zkLogin, so it refuses all unless it is told otherwise. */
  acceptsSignature: (request: GrpcTypes.VerifySignatureRequest) => boolean = () => false;
  readonly #objects = new Map<string, StoredObject>();

  constructor(sealPackage: string) {
    this.sealPackage = suiId(sealPackage) as string;
    this.put("0x6", { type: "0x2::clock::Clock" });
  }

  get now(): number {
    return Date.now() - this.lagMs;
  }

  put(id: string, object: StoredObject): string {
    this.#objects.set(suiId(id) as string, object);
    return suiId(id) as string;
  }

  /** Every package has the three scripted policies. */
  publish(id: string, firstVersion = id): string {
    return this.put(id, {
      type: "package",
      firstVersion: suiId(firstVersion),
      version: firstVersion === id ? 1 : 2,
    });
  }

  registerKeyServer(id: string, url: string, pk: Uint8Array): string {
    const objectId = this.put(id, {
      type: `${this.sealPackage}::key_server::KeyServer`,
      contents: KeyServer.serialize({ id, firstVersion: 2, lastVersion: 2 }).toBytes(),
    });
    const recordId = keyServerRecordId(objectId, 2);
    this.put(recordId, {
      type: `0x2::dynamic_field::Field<u64,${this.sealPackage}::key_server::KeyServerV2>`,
      contents: KeyServerV2.serialize({
        id: recordId,
        version: 2,
        name: "keyhop",
        keyType: 0,
        pk,
        serverType: { Independent: url },
      }).toBytes(),
    });
    return objectId;
  }

  has(id = ""): boolean {
    return this.#objects.has(suiId(id) ?? "");
  }

  stored(id = ""): StoredObject {
    const object = this.#objects.get(suiId(id) ?? "");
    if (!object) throw new GrpcFailure(NOT_FOUND, `Object ${id} not found`);
    return object;
  }

  firstVersionOf(id = ""): string {
    const { firstVersion } = this.stored(id);
    if (!firstVersion) throw new GrpcFailure(INVALID_ARGUMENT, `Object ${id} is not a package`);
    return firstVersion;
  }

  object(id = ""): GrpcTypes.Object {
    const { type = "0x2::object::Object", contents, owner, version = 1, firstVersion } = this.stored(id);
    return {
      objectId: suiId(id),
      version: BigInt(version),
      digest: "1".repeat(32),
      objectType: type,
      contents: contents && { value: contents },
      owner: firstVersion
        ? { kind: OWNER.immutable }
        : owner
          ? { kind: OWNER.address, address: owner }
          : { kind: OWNER.shared, version: 1n },
    };
  }
}

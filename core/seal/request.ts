/** The body of `fetch_key`, in the SDK's form or in the hex form of the OpenAPI file that circulates. */
import { base64, hex } from "@scure/base";
import { keyPath } from "../config/problems.ts";
import { isRefusal, type Refusal } from "../refusal.ts";
import { sealError } from "./errors.ts";
import { type G1Point, g1Point, isG2Point } from "./ibe.ts";
import { fetchKeySchema } from "./messages.ts";
import { type Ptb, readPtb } from "./ptb.ts";
import { suiId } from "./schema.ts";

export interface Certificate {
  readonly user: string;
  readonly sessionKey: Uint8Array;
  readonly createdAt: number;
  readonly ttlMinutes: number;
  readonly signature: Uint8Array;
  readonly mvrName?: string;
}

export interface KeyRequest {
  readonly isHex: boolean;
  readonly ptb: Ptb;
  readonly encKey: G1Point;
  /** The PTB and the two keys, as they were sent. */
  readonly signedParts: readonly Uint8Array[];
  readonly signature: Uint8Array;
  readonly certificate: Certificate;
}

export function readKeyRequest(fields: unknown): KeyRequest | Refusal {
  const { data, error } = fetchKeySchema.safeParse(fields);
  const bad = (what: string): Refusal => sealError("InvalidRequest", what);
  if (error) return bad(`${keyPath(error.issues[0]?.path ?? [])} is missing, or of the wrong type`);
  const { user, session_vk, creation_time, ttl_min, mvr_name } = data.certificate;
  const [encKeyBytes, verificationKey] = [sized(data.enc_key, 48), sized(data.enc_verification_key, 96)];
  const encKey = encKeyBytes && g1Point(encKeyBytes);
  if (!encKey) return bad("enc_key must be a compressed point of G1, other than the identity");
  if (!verificationKey || !isG2Point(verificationKey))
    return bad("enc_verification_key must be a compressed point of G2, other than the identity");
  const [signature, sessionKey, userSignature] = [
    sized(data.request_signature, 64),
    sized(session_vk, 32),
    decoded(base64, data.certificate.signature),
  ];
  if (!signature) return bad("request_signature must be 64 bytes");
  if (!sessionKey) return bad("certificate.session_vk must be 32 bytes");
  if (!userSignature) return bad("certificate.signature must be base64");
  const address = suiId(user);
  if (!address) return bad("certificate.user must be a Sui address");

  const ptbBytes = decoded(base64, data.ptb);
  const ptb = ptbBytes ? readPtb(ptbBytes) : sealError("InvalidPTB", "Invalid Base64");
  if (isRefusal(ptb)) return ptb;
  return {
    isHex: data.enc_key.length >= 96,
    ptb,
    encKey,
    signedParts: [ptbBytes as Uint8Array, encKeyBytes, verificationKey],
    signature,
    certificate: {
      user: address,
      sessionKey,
      createdAt: creation_time,
      ttlMinutes: ttl_min,
      signature: userSignature,
      mvrName: mvr_name ?? undefined,
    },
  };
}

/** For a field of a fixed size, the length tells hex from base64. */
function sized(text: string, lengthBytes: number): Uint8Array | undefined {
  const digits = text.replace(/^0x/, "");
  const bytes =
    digits.length === 2 * lengthBytes ? decoded(hex, digits.toLowerCase()) : decoded(base64, text);
  return bytes?.length === lengthBytes ? bytes : undefined;
}

function decoded(coding: { decode(text: string): Uint8Array }, text: string): Uint8Array | undefined {
  try {
    return coding.decode(text);
  } catch {
    return undefined;
  }
}

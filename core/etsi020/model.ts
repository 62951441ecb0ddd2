/** ETSI GS QKD 020, in the one form that every dialect is translated to and from. */

export const DIALECTS = ["1.1.1", "0.6.1", "0.5.1", "0.2.1", "0.1.1"] as const;
export type Dialect = (typeof DIALECTS)[number];

export const ACK_STATUSES = ["relayed", "failed", "voided", "failed to void", "key not present"] as const;
export type AckStatus = (typeof ACK_STATUSES)[number];

/** The standard's most for one acknowledgement, and so ours for one call. */
export const KEYS_PER_CALL = 1024;
export const SAE_ID = /^(?=.{1,64}$)([\w\-.~:/?#[\]@!$&'()*+,;=]|%[0-9a-fA-F]{2})+$/;

/** A JSON object, kept as its text so that it travels on unchanged. */
export type Extension = string;

export interface RequestExtensions {
  readonly mandatory?: Extension;
  readonly optional?: Extension;
}

export interface Saes {
  readonly initiator: string;
  readonly targets: readonly string[];
}

export interface Request extends Saes {
  /** Left out in synchronous mode. */
  readonly callback?: string;
}

/** IDs are as the sender spelled them. */
export interface ForeignKey {
  readonly id: string;
  readonly base64: string;
  readonly extension?: Extension;
}

export interface Transfer extends Request, RequestExtensions {
  readonly keys: readonly ForeignKey[];
}

export interface Void extends Request {
  /** None stands for every key of these SAEs. */
  readonly ids: readonly string[];
}

export interface Ack extends Saes {
  readonly status: AckStatus;
  readonly keys: readonly { readonly id: string; readonly extension?: Extension }[];
  readonly message?: string;
  readonly extension?: Extension;
}

export function inChunks<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, i) =>
    items.slice(i * size, (i + 1) * size),
  );
}

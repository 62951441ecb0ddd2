/** Reads a message in any dialect. Where two forms of one field disagree, it guesses neither. */
import { Buffer } from "node:buffer";
import { isRecord } from "../json.ts";
import { MAX_EXTENSION_BYTES, MAX_KEY_BITS, MAX_KEYS_PER_REQUEST, MAX_SAE_ID_LENGTH } from "../limits.ts";
import type { Refusal } from "../refusal.ts";
import { extensionFrom, hasClash } from "./extensions.ts";
import {
  ACK_STATUSES,
  type Ack,
  type Extension,
  type ForeignKey,
  type Request,
  type Transfer,
  type Void,
} from "./model.ts";
import { problem } from "./problems.ts";

type Fields = Record<string, unknown>;

/** What draft 0.2.1 puts in the path, and the drafts in the query. */
export interface InUrl {
  readonly initiator?: string;
  readonly target?: string;
  readonly allConfirmation?: string | null;
}

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const MOST_MEMBERS = 1024;

class Unreadable extends Error {
  readonly refusal: Refusal;

  constructor(...what: Parameters<typeof problem>) {
    super();
    this.refusal = problem(...what);
  }
}

function reading<T>(read: () => T): T | Refusal {
  try {
    return read();
  } catch (error) {
    if (error instanceof Unreadable) return error.refusal;
    throw error;
  }
}

export function readTransfer(body: unknown, inUrl: InUrl): Transfer | Refusal {
  return reading(() => {
    const fields = objectOf(body, "the body");
    const keys = listOf(required(fields, "keys"), "keys").map(keyOf);
    if (keys.length === 0) malformed("keys must not be empty");
    const values = new Map(keys.map(({ id, base64 }) => [id.toLowerCase(), base64]));
    if (keys.some(({ id, base64 }) => values.get(id.toLowerCase()) !== base64))
      malformed("a key_id has two values");
    return {
      ...requestOf(fields, inUrl),
      keys: keys.filter(({ id }) => values.delete(id.toLowerCase())),
      mandatory: extensionOf(fields, "extension_mandatory", "key_request_extension_mandatory"),
      optional: extensionOf(
        fields,
        "extension_optional",
        "key_request_extension_optional",
        "key_container_extension",
      ),
    };
  });
}

/** The key IDs that can be made out in a request, whatever else is wrong with it. */
export function idsIn(body: unknown): string[] {
  const keys = isRecord(body) && Array.isArray(body.keys) ? body.keys.slice(0, MAX_KEYS_PER_REQUEST) : [];
  return keys.flatMap((key) =>
    isRecord(key) && typeof key.key_id === "string" && UUID.test(key.key_id) ? [key.key_id] : [],
  );
}

export function readVoid(body: unknown, inUrl: InUrl): Void | Refusal {
  return reading(() => {
    const fields = objectOf(body, "the body");
    const request = requestOf(fields, inUrl);
    const ids = listOf(fields.key_ids ?? [], "key_ids").map((entry) =>
      idOf(isRecord(entry) ? entry.key_id : entry),
    );
    const confirmations = [
      fields.all_confirmation,
      inUrl.allConfirmation && inUrl.allConfirmation === "true",
    ].filter(isGiven);
    if (ids.length === 0 && (confirmations.length === 0 || confirmations.some((given) => given !== true))) {
      throw new Unreadable(
        "no_all_confirmation",
        "to void every key, leave key_ids empty and set all_confirmation to true",
      );
    }
    return { ...request, ids };
  });
}

export function readAcks(body: unknown): Ack[] | Refusal {
  const containers = isRecord(body) ? (body.ack_containers ?? [body]) : body;
  return reading(() =>
    listOf(containers, "the body").map((container) => {
      const fields = objectOf(container, "an acknowledgement");
      const status = ACK_STATUSES.find((known) => known === required(fields, "ack_status"));
      const keys = listOf(required(fields, "key_id_container", "key_ids"), "key_id_container").map((entry) =>
        isRecord(entry)
          ? { id: idOf(entry.key_id), extension: extensionOf(entry, "extension") }
          : { id: idOf(entry) },
      );
      const { initiator, targets } = requestOf(fields, {});
      const message = typeof fields.message === "string" ? fields.message.slice(0, 256) : undefined;
      if (!status) return malformed(`ack_status must be one of: ${ACK_STATUSES.join(", ")}`);
      return { initiator, targets, status, keys, message, extension: extensionOf(fields, "extension") };
    }),
  );
}

function requestOf(fields: Fields, inUrl: InUrl): Request {
  const initiator = saeOf(required({ ...fields, inPath: inUrl.initiator }, "initiator_sae_id", "inPath"));
  const asList = (id: unknown): unknown => (isGiven(id) ? [id] : undefined);
  const forms = { target_sae_ids: fields.target_sae_ids, one: asList(fields.target_sae_id) };
  const named =
    inUrl.target === undefined
      ? required(forms, "target_sae_ids", "one")
      : (forms.target_sae_ids ?? [inUrl.target]);
  const more = listOf(fields.additional_target_sae_ids ?? [], "additional_target_sae_ids");
  const targets = [...new Set([...listOf(named, "target_sae_ids"), ...more].map(saeOf))];
  if (targets.length === 0) malformed("target_sae_ids must not be empty");
  if (inUrl.target !== undefined && !targets.includes(inUrl.target))
    malformed("the path and the body name other targets");
  const url = fields.ack_callback_url ?? "";
  if (typeof url !== "string" || url.length > 1024)
    return malformed("ack_callback_url must be a URL of up to 1024 characters");
  return { initiator, targets, callback: url.trim() || undefined };
}

function keyOf(entry: unknown): ForeignKey {
  const fields = objectOf(entry, "a key");
  const base64 = required(fields, "value", "key_value");
  const bytes = Buffer.from(typeof base64 === "string" ? base64 : "", "base64");
  if (bytes.length === 0 || bytes.length > MAX_KEY_BITS / 8 || bytes.toString("base64") !== base64) {
    return malformed(`a key's value must be 8 to ${MAX_KEY_BITS} bits, in standard base64 with padding`);
  }
  return {
    id: idOf(required(fields, "key_id")),
    base64: base64 as string,
    extension: extensionOf(fields, "extension", "key_extension", "key_id_extension"),
  };
}

function extensionOf(fields: Fields, ...names: string[]): Extension | undefined {
  const objects = names
    .map((name) => fields[name])
    .filter(isGiven)
    .flat();
  const members = objects.reduce(
    (sum: number, object) => sum + Object.keys(objectOf(object, `${names[0]}`)).length,
    0,
  );
  if (hasClash(objects)) malformed(`${names[0]} gives one name two values`);
  const extension = extensionFrom(objects);
  if (members > MOST_MEMBERS || Buffer.byteLength(extension ?? "") > MAX_EXTENSION_BYTES) {
    malformed(`${names[0]} may have ${MOST_MEMBERS} members and ${MAX_EXTENSION_BYTES} bytes`);
  }
  return extension;
}

/** The first name is the standard's. */
function required(fields: Fields, ...names: string[]): unknown {
  const [first, ...others] = names.map((name) => fields[name]).filter(isGiven);
  if (first === undefined) throw new Unreadable("missing_parameters", `${names[0]} is missing`);
  if (others.some((other) => JSON.stringify(other) !== JSON.stringify(first)))
    malformed(`${names[0]} is given in two ways that differ`);
  return first;
}

function idOf(value: unknown): string {
  return typeof value === "string" && UUID.test(value) ? value : malformed("each key_id must be a UUID");
}

function saeOf(value: unknown): string {
  const fits = typeof value === "string" && value !== "" && value.length <= MAX_SAE_ID_LENGTH;
  return fits ? value : malformed(`an SAE ID must be text of 1 to ${MAX_SAE_ID_LENGTH} characters`);
}

function listOf(value: unknown, name: string): unknown[] {
  const fits = Array.isArray(value) && value.length <= MAX_KEYS_PER_REQUEST;
  return fits ? value : malformed(`${name} must be a list of at most ${MAX_KEYS_PER_REQUEST}`);
}

function objectOf(value: unknown, name: string): Fields {
  return isRecord(value) ? value : malformed(`${name} must be a JSON object`);
}

function isGiven(value: unknown): boolean {
  return value !== undefined && value !== null;
}

function malformed(reason: string): never {
  throw new Unreadable("malformed_property", reason);
}

/**
 * Brings the forms that real clients send into the standard's own. Unknown names are ignored, and
 * `null` is absent; but what a client did ask for is never dropped or guessed at.
 */
import type * as z from "zod";
import { isRecord } from "../../core/json.ts";
import { MAX_KEYS_PER_REQUEST } from "../../core/limits.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { type KeyRequest, keyIdsSchema, keyRequestSchema } from "./schemas.ts";

/** Every name and value that a request gave, wherever it put them. */
export type Options = readonly (readonly [name: string, value: unknown])[];

export function optionsOf(url: string, body: Record<string, unknown>, pathOptions = ""): Options {
  const queryAt = url.indexOf("?");
  const query = queryAt === -1 ? [] : new URLSearchParams(url.slice(queryAt));
  // enc_keys/number/3/size/256
  const segments = pathOptions.split("/");
  const inPath = segments.flatMap((name, i) => (i % 2 === 0 ? [[name, segments[i + 1] ?? ""] as const] : []));
  return [...query, ...inPath, ...Object.entries(body)];
}

export function keyRequestFrom(options: Options): KeyRequest | Refusal {
  const isEmptyList = (value: unknown): boolean => Array.isArray(value) && value.length === 0;
  const forms = {
    number: valuesOf(options, "number").map(asNumber),
    size: valuesOf(options, "size", "key_size", "key_length").map(asNumber),
    additional_slave_SAE_IDs: [
      ...valuesOf(options, "additional_slave_sae_ids"),
      // One client sends this name on every request, empty unless it means multicast.
      ...valuesOf(options, "additional_target_sae_ids").filter((value) => !isEmptyList(value)),
    ].map(asIds),
    extension_mandatory: valuesOf(options, "extension_mandatory").map(asList),
    extension_optional: valuesOf(options, "extension_optional").map(asList),
  };
  const request: Record<string, unknown> = {};
  for (const [name, [first, ...others]] of Object.entries(forms)) {
    if (others.some((other) => JSON.stringify(other) !== JSON.stringify(first))) {
      return refuse("bad_request", `${name} is given more than once, with different values`);
    }
    request[name] = first;
  }
  return parse(keyRequestSchema, request);
}

/** Lower-case key IDs in the order given, repeats included. */
export function keyIdsFrom(options: Options): string[] | Refusal {
  const entries = valuesOf(options, "key_id", "key_ids").flatMap((value) =>
    typeof value === "string" ? value.split(",") : value,
  );
  if (entries.length === 0) return refuse("bad_request", "name at least one key, in key_ID or key_IDs");
  const key_IDs = entries.map((entry) => ({
    key_ID: isRecord(entry) ? (entry.key_ID ?? entry.key_id) : entry,
  }));
  const parsed = parse(keyIdsSchema, { key_IDs });
  return isRefusal(parsed) ? parsed : parsed.key_IDs.map(({ key_ID }) => key_ID.toLowerCase());
}

function valuesOf(options: Options, ...names: string[]): unknown[] {
  return options
    .filter(([name, value]) => value !== null && names.includes(name.toLowerCase()))
    .map(([, value]) => value);
}

function asNumber(value: unknown): unknown {
  return typeof value === "string" && /^\d+$/.test(value) ? Number(value) : value;
}

function asList(value: unknown): unknown {
  return isRecord(value) ? [value] : value;
}

function asIds(value: unknown): unknown {
  return Array.isArray(value) ? value.map((id) => (Number.isSafeInteger(id) ? String(id) : id)) : value;
}

function parse<T>(schema: z.ZodType<T>, input: Record<string, unknown>): T | Refusal {
  // A schema would work through every entry, and keep an error for each.
  for (const [name, value] of Object.entries(input)) {
    if (Array.isArray(value) && value.length > MAX_KEYS_PER_REQUEST) {
      return refuse("too_large", `${name} has more than ${MAX_KEYS_PER_REQUEST} entries`);
    }
  }
  const parsed = schema.safeParse(input);
  return parsed.success
    ? parsed.data
    : refuse("bad_request", parsed.error.issues[0]?.message ?? "bad request");
}

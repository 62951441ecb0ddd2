/** Field types for the files that operators write. Every message says how to fix the mistake. */
import * as z from "zod";
import { isRecord } from "../json.ts";

/** An error option that tells a missing field from a wrong one. */
export function expecting(what: string): { error: (issue: { input?: unknown }) => string } {
  return {
    error: ({ input }) => (input === undefined ? `is missing; set it to ${what}` : `must be ${what}`),
  };
}

export function table<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  const fields = Object.keys(shape).join(", ");
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === "unrecognized_keys"
        ? `is not a known field; remove it, or use one of: ${fields}`
        : expecting(`a [table] with the fields: ${fields}`).error(issue),
  });
}

/** Tables under names of the operator's choice, such as `[nodes.paris]`. */
export function named<Value extends z.ZodType>(
  key: z.ZodType<string>,
  value: Value,
  example: string,
): z.ZodType<Record<string, z.output<Value>>> {
  return z
    .unknown()
    .refine(
      // A record would drop this name in silence.
      (input) => !(isRecord(input) && Object.hasOwn(input, "__proto__")),
      'uses the reserved name "__proto__"; choose another',
    )
    .refine((input) => {
      const names = Object.keys(isRecord(input) ? input : {}).map(
        (spelled) => key.safeParse(spelled).data ?? spelled,
      );
      return new Set(names).size === names.length;
    }, "has one name twice, in two spellings; keep only one")
    .pipe(z.record(key, value, expecting(`named tables, such as ${example}`)))
    .default({});
}

/** The name of a node, link or SAE. A whole number stands for its digits. */
export function name(maxLength: number): z.ZodType<string> {
  const rule = `a name of 1 to ${maxLength} characters, with no control or invisible characters and no space at either end`;
  return z.preprocess(
    (input) => (typeof input === "bigint" || Number.isSafeInteger(input) ? String(input) : input),
    z
      .string(expecting("a name in quotes"))
      .refine(
        (text) => text.length <= maxLength && /^[^\p{C}]+$/u.test(text) && text === text.trim(),
        `must be ${rule}`,
      )
      .refine((text) => text !== "." && text !== "..", "cannot stand in a URL; choose another name"),
  );
}

export function text(what: string): z.ZodString {
  return z.string(expecting(what)).min(1, `must be ${what}`);
}

export function wholeNumber(min: number, max: number): z.ZodInt {
  const what = expecting(`a whole number from ${min} to ${max}, without quotes`);
  return z
    .int({ ...what, abort: true })
    .min(min, what)
    .max(max, what);
}

const HTTPS_URL = "an https:// address without a user name or a query, in quotes";

export const httpsUrl: z.ZodString = z.string(expecting(HTTPS_URL)).refine((value) => {
  const url = URL.parse(value);
  return url?.protocol === "https:" && !url.username && !url.password && !url.search && !url.hash;
}, `must be ${HTTPS_URL}`);

/** An address that the Worker itself fetches. */
export function webUrl(): z.ZodString {
  const what = "an http:// or https:// address without a user name, in quotes";
  return z.string(expecting(what)).refine((value) => {
    const url = URL.parse(value);
    return url && /^https?:$/.test(url.protocol) && !url.username && !url.password;
  }, `must be ${what}`);
}

export function flag(): z.ZodBoolean {
  return z.boolean(expecting("true or false, without quotes"));
}

export function oneOf<const Value extends string>(...values: [Value, ...Value[]]): z.ZodType<Value> {
  return z.enum(values, expecting(values.map((value) => `"${value}"`).join(" or ")));
}

export function listOf<Item extends z.ZodType>(item: Item, example: string): z.ZodArray<Item> {
  return z.array(item, expecting(`a list, such as ${example}`));
}

/** Lower-case hex digits, from any form that tools print: `SHA256 Fingerprint=AB:CD:…`, `ab cd …`. */
export function hexDigits(printed: string): string {
  return printed
    .toLowerCase()
    .replace(/^.*=|^\s*(sha-?256( fingerprint)?:|0x)/, "")
    .replace(/[\s:\p{Cf}-]/gu, "");
}

/** A serial is a number, so its leading zeros do not count. */
export function serialDigits(printed: string): string {
  return hexDigits(printed).replace(/^0+(?=.)/, "");
}

const FINGERPRINT =
  "a SHA-256 fingerprint in quotes (64 hex digits); print it with: openssl x509 -noout -fingerprint -sha256 -in FILE";

export const fingerprint: z.ZodType<string> = z
  .string(expecting(FINGERPRINT))
  .overwrite(hexDigits)
  .regex(/^[0-9a-f]{64}$/, `must be ${FINGERPRINT}`);

export const fingerprints: z.ZodType<string[]> = listOf(fingerprint, '["AB:CD:…"]').default([]);

const SERIAL = "a serial number in hex, in quotes; print it with: openssl x509 -noout -serial -in FILE";

export const serial: z.ZodType<string> = z
  .string(expecting(SERIAL))
  .overwrite(serialDigits)
  .regex(/^[0-9a-f]{1,64}$/, `must be ${SERIAL}`);

/**
 * A strict protobuf reader. The usual ones skip unknown fields, ignore wire types and keep the last of a
 * repeated field, and so may see another transaction than the chain does.
 */
import { MAX_SIGN_DOC_PARTS } from "../../limits.ts";
import { ByteReader, Malformed } from "../byte-reader.ts";

const VARINT = 0n;
const LENGTH_DELIMITED = 2n;

/** How one field's occurrences become its value. */
export interface Field<T> {
  readonly wireType: bigint;
  readonly repeats?: true;
  value(occurrences: readonly (bigint | Uint8Array)[]): T;
}

export type Decoder<T> = (bytes: Uint8Array) => T;

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export const text: Decoder<string> = (encoded) => {
  try {
    return utf8.decode(encoded);
  } catch {
    throw new Malformed("a string is not UTF-8");
  }
};

/** A field that is left out reads as an empty one. */
export function one<T>(decode: Decoder<T>): Field<T> {
  return { wireType: LENGTH_DELIMITED, value: ([only]) => decode((only as Uint8Array) ?? new Uint8Array()) };
}

export function many<T>(decode: Decoder<T>): Field<T[]> {
  return { wireType: LENGTH_DELIMITED, repeats: true, value: (all) => (all as Uint8Array[]).map(decode) };
}

export const integer: Field<bigint> = { wireType: VARINT, value: ([only]) => (only as bigint) ?? 0n };
export const isPresent: Field<boolean> = { wireType: LENGTH_DELIMITED, value: (all) => all.length > 0 };
/** A number that the message skips. No wire type fits it. */
export const reserved: Field<undefined> = { wireType: -1n, value: () => undefined };
export const string = one(text);
export const bytes = one((encoded) => encoded);

type Shape = Record<string, Field<unknown>>;
type Decoded<Fields extends Shape> = { [Name in keyof Fields]: ReturnType<Fields[Name]["value"]> };

/** Fields are numbered from 1, in the order given. */
export function message<Fields extends Shape>(name: string, fields: Fields): Decoder<Decoded<Fields>> {
  const numbered = Object.entries(fields);
  return (encoded) => {
    const found = numbered.map((): (bigint | Uint8Array)[] => []);
    for (const reader = new ByteReader(encoded); !reader.isDone; ) {
      const tag = reader.varint(32);
      const number = Number(tag >> 3n);
      const [field, occurrences] = [numbered[number - 1]?.[1], found[number - 1]];
      if (!field || !occurrences) throw new Malformed(`${name} has the unknown field ${number}`);
      if ((tag & 7n) !== field.wireType)
        throw new Malformed(`field ${number} of ${name} has the wrong wire type`);
      if (occurrences.length > 0 && !field.repeats)
        throw new Malformed(`field ${number} of ${name} is repeated`);
      if (occurrences.length === MAX_SIGN_DOC_PARTS)
        throw new Malformed(`field ${number} of ${name} has too many entries`);
      occurrences.push(
        field.wireType === VARINT ? reader.varint(64) : reader.take(Number(reader.varint(32))),
      );
    }
    const values = numbered.map(([key, field], i) => [key, field.value(found[i] ?? [])]);
    return Object.fromEntries(values) as Decoded<Fields>;
  };
}

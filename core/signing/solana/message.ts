/** A strict reader of legacy and version 0 messages: each has exactly one encoding that passes. */
import { base58 } from "@scure/base";
import { ByteReader, Malformed } from "../byte-reader.ts";

const MAX_MESSAGE_BYTES = 1232;
const MAX_ACCOUNTS = 256;

/** An entry of a lookup table. The signature does not cover what the table holds there. */
interface TableEntry {
  readonly table: string;
  readonly index: number;
}

export type Account = string | TableEntry;

export interface Instruction {
  readonly program: string;
  readonly accounts: readonly Account[];
  readonly data: Uint8Array;
}

export interface Message {
  /** The first pays the fee. */
  readonly signers: readonly string[];
  readonly instructions: readonly Instruction[];
  readonly tableEntries: readonly TableEntry[];
}

export function decodeMessage(bytes: Uint8Array): Message {
  if (bytes.length > MAX_MESSAGE_BYTES)
    throw new Malformed(`a message is at most ${MAX_MESSAGE_BYTES} bytes`);
  const reader = new ByteReader(bytes);
  const length = (): number => Number(reader.varint(16));
  const address = (): string => base58.encode(reader.take(32));
  const indexes = (): number[] => [...reader.take(length())];
  const listOf = <T>(read: () => T): T[] => Array.from({ length: length() }, read);

  const first = reader.byte();
  if (first > 0x80) throw new Malformed(`version ${first - 0x80} is not signed; send legacy or version 0`);
  const isVersioned = first === 0x80;
  const signerCount = isVersioned ? reader.byte() : first;
  const [readonlySigners, readonlyOthers] = [reader.byte(), reader.byte()];
  const keys = listOf(address);
  reader.take(32); // The blockhash.
  const compiled = listOf(() => ({
    program: reader.byte(),
    accounts: indexes(),
    data: reader.take(length()),
  }));
  const lookups = isVersioned
    ? listOf(() => ({ table: address(), writable: indexes(), readonly: indexes() }))
    : [];
  if (!reader.isDone) throw new Malformed("bytes follow the message");

  if (readonlySigners >= signerCount || signerCount + readonlyOthers > keys.length) {
    throw new Malformed("its header does not fit its accounts");
  }
  if (new Set(keys).size < keys.length) throw new Malformed("an account is listed twice");
  if (lookups.some(({ writable, readonly }) => writable.length + readonly.length === 0)) {
    throw new Malformed("a lookup table gives no account");
  }
  const tableEntries = (["writable", "readonly"] as const).flatMap((part) =>
    lookups.flatMap((lookup) => lookup[part].map((index) => ({ table: lookup.table, index }))),
  );
  const all: Account[] = [...keys, ...tableEntries];
  if (all.length > MAX_ACCOUNTS) throw new Malformed(`it has more than ${MAX_ACCOUNTS} accounts`);
  const instructions = compiled.map(({ program, accounts, data }) => {
    if (program === 0 || program >= keys.length) throw new Malformed("a program's index is out of range");
    if (accounts.some((i) => i >= all.length)) throw new Malformed("an account's index is out of range");
    return { program: keys[program] as string, accounts: accounts.map((i) => all[i] as Account), data };
  });
  return { signers: keys.slice(0, signerCount), instructions, tableEntries };
}

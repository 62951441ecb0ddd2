import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { stringify } from "smol-toml";
import * as z from "zod";
import { describeProblems, problemsOf } from "../../core/config/problems.ts";
import { messageOf } from "../../core/refusal.ts";
import { addressOf, type Chain, type KeyKind } from "../../core/signing/addresses.ts";
import { keyKindFields, labelSchema } from "../../core/signing/schema.ts";
import type { TokenKey } from "../../core/tunnel/protocol.ts";
import type { BridgeFile } from "../../hsm-bridge/bridge-file.ts";
import { readBridgeFile, tokenSettings } from "../../hsm-bridge/config.ts";
import { OperatorError, readJsonFile, readTextFile } from "../../hsm-bridge/files.ts";
import {
  addKey,
  backUp,
  deriveSecret,
  keyBackupSchema,
  restore,
  standardPath,
} from "../../hsm-bridge/token/key-admin.ts";
import { openToken } from "../../hsm-bridge/token/open-token.ts";
import { findKey, type KeyName, type Token } from "../../hsm-bridge/token/token.ts";
import { writeJson } from "../../hsm-bridge/write-file.ts";
import { type OutputFlags, show } from "../output.ts";
import { askSecret } from "../prompt.ts";
import { table } from "../table.ts";

interface SiteFlags extends OutputFlags {
  readonly config: string;
}

interface KeyFlags extends SiteFlags {
  readonly label: string;
  readonly addressStyle?: "cosmos" | "evm";
  readonly hrp?: string;
  readonly chain?: Chain;
  readonly objectId?: number;
  readonly backup: boolean;
}

export function list(flags: SiteFlags): Promise<void> {
  return withToken(flags, async (token, file) => {
    const keys = await token.list();
    const rows = keys.map((key) => {
      const [listed_as = null, entry] =
        Object.entries(file.keys).find(([label]) => pick(keys, file, label) === key) ?? [];
      const address = addressOf(
        entry ?? { chain: key.chain, address_style: "cosmos", default_hrp: "cosmos" },
        key.publicKey,
      );
      return { label: key.label, chain: key.chain, object_id: key.objectId, address, listed_as };
    });
    show(flags, rows, () =>
      table([
        ["LABEL", "CHAIN", "OBJECT ID", "ADDRESS", "IN THE BRIDGE FILE AS"],
        ...rows.map((row) => [
          row.label,
          row.chain,
          `${row.object_id ?? ""}`,
          row.address,
          row.listed_as ?? "(not listed)",
        ]),
      ]),
    );
  });
}

export function address(flags: KeyFlags): Promise<void> {
  return withToken(flags, async (token, file) => {
    const key = required(await token.list(), file, flags.label);
    const found = {
      label: flags.label,
      address: addressOf(described({ ...flags, chain: key.chain }, file), key.publicKey),
    };
    show(flags, found, () => found.address);
  });
}

export function generate(flags: KeyFlags): Promise<void> {
  return make(flags, async () => undefined);
}

export function provision(
  flags: KeyFlags & { mnemonicFile?: string; passphraseFile?: string; path?: string },
): Promise<void> {
  return make(flags, async (kind) => {
    const { mnemonicFile, passphraseFile, path = standardPath(kind) } = flags;
    const mnemonic = mnemonicFile
      ? readTextFile(mnemonicFile)
      : await askSecret("mnemonic", "give --mnemonic-file");
    const passphrase = passphraseFile ? readTextFile(passphraseFile).replace(/\n+$/, "") : "";
    return deriveSecret(kind.chain, path, mnemonic, passphrase);
  });
}

export function backup(
  flags: SiteFlags & { wrapKeyFile: string; out: string; label?: string[] },
): Promise<void> {
  if (existsSync(flags.out)) throw new OperatorError(`${flags.out} is there already; name a new file`);
  return withToken(flags, async (token, file) => {
    const all = await token.list();
    const keys = flags.label?.map((label) => required(all, file, label)) ?? all;
    if (keys.length === 0) throw new OperatorError("the token has no key to back up");
    writeJson(flags.out, await backUp(token, keys, wrappingKeyIn(flags.wrapKeyFile)));
    show(
      flags,
      { backed_up: keys.map(({ label }) => label) },
      ({ backed_up }) => `Wrote ${flags.out}: ${backed_up.join(", ")}`,
    );
  });
}

export function restoreKeys(flags: SiteFlags & { wrapKeyFile: string; in: string }): Promise<void> {
  const saved = readJsonFile(flags.in, keyBackupSchema, "a backup of keys");
  return withToken(flags, async (token) => {
    const restored = (await restore(token, saved, wrappingKeyIn(flags.wrapKeyFile))).map(
      ({ label }) => label,
    );
    show(flags, { restored }, () =>
      restored.length > 0 ? `Restored: ${restored.join(", ")}` : "The token has them all.",
    );
  });
}

function make(flags: KeyFlags, secretFor: (kind: KeyKind) => Promise<Uint8Array | undefined>): Promise<void> {
  return withToken(flags, async (token, file) => {
    const wanted = described(flags, file);
    const secret = await secretFor(wanted);
    const key = await addKey(token, wanted, flags.backup, secret);
    const canBeWrapped = (): Promise<boolean> => token.wrap(key, randomBytes(32)).then(Boolean, () => false);
    if (!secret && flags.backup && !(await canBeWrapped())) {
      console.error(
        "This token will not wrap the key, so `keyhop keys backup` cannot save it. If the token is lost, so is the key.",
      );
    }
    const made = {
      label: key.label,
      chain: key.chain,
      object_id: key.objectId,
      address: addressOf(wanted, key.publicKey),
    };
    const entry = {
      chain: key.chain,
      ...(key.chain === "cosmos" && { address_style: wanted.address_style, default_hrp: wanted.default_hrp }),
    };
    const isListed = Object.entries(entry).every(
      ([field, value]) => Reflect.get(file.keys[key.label] ?? {}, field) === value,
    );
    const block = stringify({ keys: { [key.label]: entry } }).trim();
    const hint = isListed
      ? ""
      : `\n\nPut this in the bridge file, and the same settings in the network file. Then restart the bridge.\n${block}`;
    show(flags, made, () => made.address + hint);
  });
}

/** What the flags leave out comes from the bridge file's entry of the same label. */
function described(flags: KeyFlags, { keys }: BridgeFile): KeyName & KeyKind {
  const entry = Object.hasOwn(keys, flags.label) ? keys[flags.label] : undefined;
  const { data, error } = z.object({ label: labelSchema, ...keyKindFields }).safeParse({
    label: flags.label,
    chain: flags.chain ?? entry?.chain,
    address_style: flags.addressStyle ?? entry?.address_style,
    default_hrp: flags.hrp ?? entry?.default_hrp,
  });
  if (error) throw new OperatorError(describeProblems("the key", problemsOf(error)));
  return { ...data, objectId: flags.objectId ?? entry?.object_id ?? null };
}

function pick(keys: readonly TokenKey[], file: BridgeFile, label: string): TokenKey | undefined {
  const entry = Object.hasOwn(file.keys, label) ? file.keys[label] : undefined;
  const chain = entry?.chain ?? keys.find((key) => key.label === label)?.chain;
  return chain && findKey(keys, { label, chain, objectId: entry?.object_id ?? null });
}

function required(keys: readonly TokenKey[], file: BridgeFile, label: string): TokenKey {
  const key = pick(keys, file, label);
  if (!key)
    throw new OperatorError(`the token has no key ${JSON.stringify(label)}; see \`keyhop keys list\``);
  return key;
}

function wrappingKeyIn(path: string): Uint8Array {
  const hex = readTextFile(path).trim();
  if (!/^[0-9a-f]{64}$/i.test(hex))
    throw new OperatorError(`${path}: it must hold 64 hex digits, as from: openssl rand -hex 32`);
  return Buffer.from(hex, "hex");
}

export async function withToken<T>(
  { config }: SiteFlags,
  task: (token: Token, file: BridgeFile) => Promise<T>,
): Promise<T> {
  const file = readBridgeFile(config);
  const needsPin = file.token?.module && !file.token.pin;
  const pin = needsPin ? await askSecret("token's PIN", "set pin in the bridge file") : undefined;
  const token = openToken(tokenSettings(config, file, pin));
  try {
    return await task(token, file);
  } catch (error) {
    throw messageOf(error).startsWith("CKR_")
      ? new OperatorError(`the token refused: ${messageOf(error)}`)
      : error;
  } finally {
    await token.close();
  }
}

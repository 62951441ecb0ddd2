/** The BCS of the objects on Sui that a key server reads. */
import { type BcsType, bcs } from "@mysten/sui/bcs";
import { deriveDynamicFieldID, deriveObjectID, fromHex } from "@mysten/sui/utils";

const MVR_TABLE = "0xe8417c530cde59eddf6dfb760e8a0e3e2c6f17c69ddaab5a73dd6a6e65fc463b";
const MVR_NAME_TYPE = "0x62c1f5b1cb9e3bfc3dd1f73c95066487b662048a6358eabdbf67f6cdeca6db4b::name::Name";
export const TESTNET_CHAIN_ID = "4c78adac";

const text = bcs.string();
const vecMap = <T, In>(value: BcsType<T, In>) => bcs.vector(bcs.tuple([text, value]));

export const KeyServer = bcs.struct("KeyServer", {
  id: bcs.Address,
  firstVersion: bcs.u64(),
  lastVersion: bcs.u64(),
});

const fieldHead = { id: bcs.Address, version: bcs.u64(), name: text };
export const KeyServerV1 = bcs.struct("V1", {
  ...fieldHead,
  url: text,
  keyType: bcs.u8(),
  pk: bcs.byteVector(),
});
/** A committee's record goes on, and is not read. */
export const KeyServerV2 = bcs.struct("V2", {
  ...fieldHead,
  keyType: bcs.u8(),
  pk: bcs.byteVector(),
  serverType: bcs.enum("ServerType", { Independent: text, Committee: null }),
});

export function keyServerRecordId(objectId: string, version: number): string {
  return deriveDynamicFieldID(objectId, "u64", bcs.u64().serialize(version).toBytes());
}

/** It exists once an address has aliases, whose keys the address's own may no longer speak for. */
export function aliasObjectId(user: string): string {
  return deriveObjectID("0xa", "0x2::address_alias::AliasKey", fromHex(user));
}

const MvrName = bcs.struct("Name", { org: bcs.vector(text), app: bcs.vector(text) });
const optionalId = bcs.option(bcs.Address);
const AppInfo = bcs.struct("AppInfo", {
  packageInfoId: optionalId,
  packageAddress: optionalId,
  upgradeCapId: optionalId,
});

export const AppRecord = bcs.struct("Field<Name, AppRecord>", {
  id: bcs.Address,
  name: MvrName,
  appCapId: bcs.Address,
  nsNftId: bcs.Address,
  appInfo: bcs.option(AppInfo),
  networks: vecMap(AppInfo),
  metadata: vecMap(text),
  storage: bcs.Address,
});

/** Its table of git versions follows, and is not read. */
export const PackageInfo = bcs.struct("PackageInfo", {
  id: bcs.Address,
  display: bcs.fixedArray(5, text),
  upgradeCapId: bcs.Address,
  packageAddress: bcs.Address,
  metadata: vecMap(text),
});

/** For `@org/app`, `sub@org/app` or `org.sui/app`. A name with a version has none. */
export function mvrRecordId(name: string): string | undefined {
  const [, org = "", app] = /^([^/]+)\/([^/]+)$/.exec(name.toLowerCase()) ?? [];
  const labels = org.includes("@")
    ? `${org.replace(/^@/, "").replace("@", ".")}.sui`.split(".")
    : org.split(".");
  const isLabel = (label = ""): boolean => /^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/.test(label);
  if (labels.length < 2 || labels.at(-1) !== "sui" || ![...labels, app].every(isLabel)) return undefined;
  return deriveDynamicFieldID(
    MVR_TABLE,
    MVR_NAME_TYPE,
    MvrName.serialize({ org: labels.toReversed(), app: [app as string] }).toBytes(),
  );
}

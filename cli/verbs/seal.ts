import { existsSync } from "node:fs";
import { messageOf } from "../../core/refusal.ts";
import { defaultNodeUrl, FullNodes } from "../../core/seal/full-node.ts";
import { provesPossession, publicKeyOf, randomScalar, scalarHex } from "../../core/seal/ibe.ts";
import { masterKeyOf } from "../../core/seal/master-key.ts";
import { serviceSchema } from "../../core/seal/messages.ts";
import { MASTER_SECRET, type SealSettings, suiId } from "../../core/seal/schema.ts";
import { sealPackageOf } from "../../core/seal/simulation.ts";
import { OperatorError, readTextFile } from "../../hsm-bridge/files.ts";
import { writeWhole } from "../../hsm-bridge/write-file.ts";
import { EXIT_NO, type OutputFlags, show } from "../output.ts";
import { shellWord } from "../shell.ts";
import { fetchTrusting } from "../sui/sdk.ts";
import { table } from "../table.ts";

const CHECK_MS = 15_000;

interface RegisterFlags extends OutputFlags {
  readonly network: SealSettings["network"];
  readonly url?: string;
  readonly name: string;
}

export function newKey(flags: RegisterFlags & { out: string }): void {
  const key = randomScalar();
  writeKey(flags.out, key);
  describeKey(
    flags,
    key,
    `Wrote ${flags.out}. Keep a copy: what is encrypted to it opens under no other key.
Give it to the Worker: add it to secrets/worker.json and restart \`keyhop serve\`, or run:\n  wrangler secret put ${MASTER_SECRET} < ${shellWord(flags.out)}\n\n`,
  );
}

export function publicKey(flags: RegisterFlags & { keyFile: string; index?: number }): void {
  describeKey(flags, keyIn(flags.keyFile, flags.index), "");
}

export function exportKey(flags: OutputFlags & { keyFile: string; index: number; out: string }): void {
  writeKey(flags.out, keyIn(flags.keyFile, flags.index));
  show(
    flags,
    { out: flags.out },
    () => `Wrote ${flags.out}. Once its client has moved, set master_key = { exported = ${flags.index} }.`,
  );
}

export async function check(
  id: string,
  flags: OutputFlags & { network: string; nodeUrl?: string; ca?: string },
): Promise<void> {
  const objectId = suiId(id);
  if (!objectId) throw new OperatorError("that is not a Sui object's ID");
  const nodes = new FullNodes(
    flags.network,
    [{ url: flags.nodeUrl ?? defaultNodeUrl(flags.network) }],
    fetch,
  );
  const { publicKey: registered, url } = await nodes
    .keyServer(Date.now() + CHECK_MS, objectId)
    .catch((error) => {
      throw new OperatorError(`${messageOf(error)}; check the ID, --network and --node-url`);
    });
  const fault = await faultOf(objectId, registered, url, fetchTrusting(...(flags.ca ? [flags.ca] : [])));
  show(flags, { object_id: objectId, url, ok: !fault, fault }, () =>
    table([[fault ? `FAILED: ${fault}` : `${url} has the key that is registered as ${objectId}.`]]),
  );
  if (fault) process.exitCode = EXIT_NO;
}

async function faultOf(
  objectId: string,
  registered: Uint8Array,
  url: string | undefined,
  send: typeof fetch,
): Promise<string | undefined> {
  if (!url) return "it is a committee, which has no one server";
  if (url.endsWith("/")) return "its URL ends in a slash, to which the SDK adds another; register it without";
  try {
    const headers = { "Client-Sdk-Type": "typescript", "Client-Sdk-Version": "1.0.0" };
    const response = await send(`${url}/v1/service?service_id=${objectId}`, {
      headers,
      signal: AbortSignal.timeout(CHECK_MS),
    });
    if (response.status === 503)
      return `${url} cannot use its key: the secret is missing or is another key, or it cannot reach Sui; its log says which`;
    if (!response.ok)
      return `${url} answered HTTP ${response.status}; put this ID in its network file's [seal]`;
    const { pop } = serviceSchema.parse(await response.json());
    return provesPossession(Buffer.from(pop, "base64"), registered, objectId)
      ? undefined
      : `${url} has another key than the registered one`;
  } catch (error) {
    return `${url} cannot be asked: ${messageOf((error as Error).cause ?? error).split(";")[0]}; if its CA is private, name that with --ca`;
  }
}

function describeKey(flags: RegisterFlags, key: bigint, before: string): void {
  const public_key = `0x${Buffer.from(publicKeyOf(key)).toString("hex")}`;
  const call = `--package ${sealPackageOf(flags) ?? "SEAL_PACKAGE"} --module key_server --function create_and_transfer_v2_independent_server`;
  const register = `sui client call ${call} --args ${shellWord(flags.name)} ${shellWord(flags.url?.replace(/\/+$/, "") ?? "URL")} 0 ${public_key}`;
  show(
    flags,
    { public_key, register },
    () =>
      `${before}Public key:\n  ${public_key}\n\nRegister it with${flags.url ? "" : " this, after you put your deployment's address in place of URL"}:\n  ${register}\n\nThen put the new object's ID in the network file, as key_server_object_id.`,
  );
}

function keyIn(path: string, index: number | undefined): bigint {
  const text = readTextFile(path);
  try {
    return masterKeyOf({ objectId: "", source: { derived: index } }, () => text);
  } catch {
    throw new OperatorError(
      `${path}: it must hold a master key of 32 bytes, in hex or base64; for a seed, add --index`,
    );
  }
}

function writeKey(path: string, key: bigint): void {
  if (existsSync(path)) throw new OperatorError(`${path} is there already; name a new file`);
  writeWhole(path, `0x${scalarHex(key)}\n`);
}

import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import * as z from "zod";
import {
  approvalSchema,
  pairingSchema,
  pendingSchema,
  poolSchema,
  requestedSchema,
} from "../../core/signing/messages.ts";
import { TOKEN_PREFIX } from "../../core/signing/pairing.ts";
import { OperatorError, readTextFile } from "../../hsm-bridge/files.ts";
import { writeWhole } from "../../hsm-bridge/write-file.ts";
import { asOperator, type DeploymentFlags, serverOf, tokenOf } from "../admin-client.ts";
import { JsonClient } from "../https-client.ts";
import { type OutputFlags, show } from "../output.ts";
import { shellWord } from "../shell.ts";
import { table, tables } from "../table.ts";

type Flags = DeploymentFlags & OutputFlags;

interface RequestFlags extends Flags {
  readonly clientId: string;
  readonly label?: string;
  readonly chain?: string;
  readonly pick?: string;
  readonly asset?: string;
  readonly displayName?: string;
  readonly bearerFile?: string;
}

const when = (unixSeconds: number): string => new Date(1000 * unixSeconds).toISOString();
const at = (id: string, rest = ""): string => `/admin/pair/${encodeURIComponent(id)}${rest}`;

export async function pool(flags: Flags): Promise<void> {
  const isOperator = tokenOf(flags) !== undefined;
  const answer = isOperator
    ? asOperator(flags, (admin) => admin.call("/admin/pair/pool"))
    : asAnyone(flags, "/pair/pool");
  show(
    flags,
    poolSchema.parse(await answer),
    ({ chains, keys = [] }) =>
      tables(
        [
          ["CHAIN", "CONFIGURED", "ALLOCATABLE", "PAIRED", "RESERVED"],
          ...Object.entries(chains).map(([chain, n]) => [
            chain,
            ...[n.configured, n.allocatable, n.paired, n.reserved].map(String),
          ]),
        ],
        [
          ["LABEL", "CHAIN", "ADDRESS"],
          ...keys.map(({ label, chain, address }) => [label, chain, address ?? "(not seen yet)"]),
        ],
      ) || "There are no signing keys.",
  );
}

export async function request(flags: RequestFlags): Promise<void> {
  const { clientId: client_id, label, chain, pick, displayName: display_name, bearerFile } = flags;
  const asset = flags.asset === undefined ? undefined : assetFrom(flags.asset);
  if (bearerFile && !existsSync(bearerFile)) writeWhole(bearerFile, `${newBearer()}\n`);
  const bearer = bearerFile && readTextFile(bearerFile).trim();
  const answer = await asAnyone(flags, "/pair/request", {
    client_id,
    label,
    chain,
    pick,
    asset,
    display_name,
    bearer,
  });
  show(
    flags,
    requestedSchema.parse(answer),
    ({ request_id, expires_at }) =>
      `The request waits until ${when(expires_at)}. An operator approves it with:\n  keyhop pair approve ${request_id}${flags.demo ? ` --demo ${shellWord(flags.demo)}` : ""}`,
  );
}

export async function list(flags: Flags): Promise<void> {
  const lists = await asOperator(flags, async (admin) => ({
    pending: z.array(pendingSchema).parse(await admin.call("/admin/pair/pending")),
    active: z.array(pairingSchema).parse(await admin.call("/admin/pair")),
  }));
  show(
    flags,
    lists,
    ({ pending, active }) =>
      tables(
        [
          ["REQUEST", "CLIENT", "NAME", "ASKS FOR", "EXPIRES"],
          ...pending.map((p) => [
            p.id,
            p.client_id,
            p.display_name ?? "",
            p.label ?? `${p.chain}, ${p.pick}`,
            when(p.expires_at),
          ]),
        ],
        [
          ["PAIRING", "CLIENT", "KEY", "SINCE"],
          ...active.map((p) => [p.id, p.client_id, p.label, when(p.paired_at)]),
        ],
      ) || "No request waits, and no key is paired.",
  );
}

export async function approve(id: string, flags: Flags & { label?: string }): Promise<void> {
  const answer = await asOperator(flags, (admin) => admin.call(at(id, "/approve"), { label: flags.label }));
  // The client collects a token that the server made, so it need not reach this terminal.
  const { token: _, ...approval } = approvalSchema.parse(answer);
  show(flags, approval, ({ pairing_id, client_id, label }) =>
    table([
      ["PAIRING", "CLIENT", "KEY"],
      [pairing_id, client_id, label],
    ]),
  );
}

export async function reject(id: string, flags: Flags): Promise<void> {
  show(flags, await asOperator(flags, (admin) => admin.call(at(id, "/reject"), {})), () => "Rejected.");
}

export async function revoke(id: string, flags: Flags): Promise<void> {
  show(flags, await asOperator(flags, (admin) => admin.call(at(id), undefined, "DELETE")), () => "Revoked.");
}

export function newBearer(): string {
  return TOKEN_PREFIX + randomBytes(32).toString("hex");
}

function asAnyone(flags: Flags, path: string, body?: object): Promise<unknown> {
  const client = new JsonClient(serverOf(flags));
  return client.call(path, body).finally(() => client.close());
}

function assetFrom(text: string): object {
  const [, kind, name] = /^(spl|denom):(.+)$/.exec(text) ?? [];
  if (kind) return { kind, [kind === "spl" ? "mint" : "denom"]: name };
  if (text === "native") return { kind: text };
  throw new OperatorError("--asset takes native, spl:MINT or denom:DENOM");
}

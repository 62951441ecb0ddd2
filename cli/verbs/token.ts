import { existsSync, rmSync } from "node:fs";
import * as z from "zod";
import { listedOperatorSchema, newTokenSchema, ROOT_OPERATOR } from "../../core/admin/operators.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { writeWhole } from "../../hsm-bridge/write-file.ts";
import { asOperator, type DeploymentFlags } from "../admin-client.ts";
import { type OutputFlags, show } from "../output.ts";
import { table } from "../table.ts";

type Flags = DeploymentFlags & OutputFlags;

export async function create(
  name: string,
  flags: Flags & { readOnly?: boolean; out?: string },
): Promise<void> {
  const { out } = flags;
  if (out && existsSync(out)) throw new OperatorError(`${out} is there already; name a new file`);
  const asked = { name, role: flags.readOnly ? "read" : "full" };
  // A token that could not be written would be live, and nobody's.
  if (out) writeWhole(out, "");
  const answer = await asOperator(flags, (admin) => admin.call("/admin/tokens", asked)).finally(
    () => out && rmSync(out),
  );
  const { token, ...made } = newTokenSchema.parse(answer);
  if (!out) return show(flags, { ...made, token }, () => token);
  writeWhole(out, `${token}\n`);
  show(flags, { ...made, out }, () => `Wrote the token of ${name} to ${out}.`);
}

export async function list(flags: Flags): Promise<void> {
  const tokens = z
    .array(listedOperatorSchema)
    .parse(await asOperator(flags, (admin) => admin.call("/admin/tokens")));
  show(flags, tokens, () =>
    table([
      ["NAME", "ROLE", "MADE", "BY"],
      [ROOT_OPERATOR, "full", "(the Worker secret)", ""],
      ...tokens.map(({ name, role, created_at, created_by }) => [
        name,
        role,
        new Date(created_at).toISOString(),
        created_by,
      ]),
    ]),
  );
}

export async function revoke(name: string, flags: Flags): Promise<void> {
  const path = `/admin/tokens/${encodeURIComponent(name)}`;
  show(
    flags,
    await asOperator(flags, (admin) => admin.call(path, undefined, "DELETE")),
    () => "Revoked. It stops working within 5 s.",
  );
}

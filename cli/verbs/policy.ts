import { buffer } from "node:stream/consumers";
import { decodeText } from "../../core/config/text.ts";
import { keysOf } from "../../core/network/network.ts";
import { isRefusal } from "../../core/refusal.ts";
import { canonicalAddress } from "../../core/signing/addresses.ts";
import { dailyDenial, disabled, judge } from "../../core/signing/judge.ts";
import { adminSnapshotSchema, type Verdict, verdictSchema } from "../../core/signing/messages.ts";
import { verdictOf } from "../../core/signing/verdict.ts";
import { OperatorError, readBinaryFile } from "../../hsm-bridge/files.ts";
import { asOperator, type DeploymentFlags } from "../admin-client.ts";
import { loadNetworkFile } from "../network-file.ts";
import { EXIT_NO, type OutputFlags, show } from "../output.ts";
import { tables } from "../table.ts";

interface CheckFlags extends DeploymentFlags, OutputFlags {
  readonly label: string;
  readonly network?: string;
  readonly address?: string;
}

export async function check(file: string, flags: CheckFlags): Promise<void> {
  const raw = file === "-" ? await buffer(process.stdin) : readBinaryFile(file);
  const text = decodeText(raw)?.replace(/\s/g, "") ?? "";
  const bytes = /^[A-Za-z0-9+/]+=*$/.test(text) ? Buffer.from(text, "base64") : raw;
  const path = `/admin/keys/${encodeURIComponent(flags.label)}/check`;
  const verdict = flags.network
    ? offline(flags.network, flags, bytes)
    : verdictSchema.parse(
        await asOperator(flags, (admin) => admin.call(path, { transaction_b64: bytes.toString("base64") })),
      );
  show(flags, verdict, describe);
  if (verdict.decision === "deny") process.exitCode = EXIT_NO;
}

export async function release(flags: DeploymentFlags & OutputFlags & { label: string }): Promise<void> {
  const path = `/admin/keys/${encodeURIComponent(flags.label)}/release`;
  const key = adminSnapshotSchema.parse(await asOperator(flags, (admin) => admin.call(path, {})));
  show(flags, key, () =>
    key.effective_enabled ? "Released: it signs." : "Released, but its policy or kill switch stops it.",
  );
}

/** As if nothing had been signed yet. */
function offline(path: string, flags: CheckFlags, bytes: Uint8Array): Verdict {
  const key = keysOf(loadNetworkFile(path)).get(flags.label);
  if (!key) throw new OperatorError(`${path} has no key ${JSON.stringify(flags.label)}`);
  const address = canonicalAddress(key.chain, flags.address ?? key.address ?? "");
  if (!address)
    throw new OperatorError("give the key's address in --address; `keyhop keys address` prints it");
  const intent = judge({ ...key, address }, key.policy, { bytes }, Date.now());
  if (isRefusal(intent)) return verdictOf(intent, intent);
  if (!key.policy.enabled) return verdictOf(intent, disabled(key.label));
  return verdictOf(intent, intent.denial ?? dailyDenial(key.chain, key.policy, intent, () => 0n));
}

function describe({ decision, code, reason, calls, uncapped, spends }: Verdict): string {
  return tables(
    [["CALLS", ""], ...calls.map((call) => [call, uncapped.includes(call) ? "UNCAPPED" : ""])],
    [
      ["SPENDS", "AMOUNT", "ASSET", "TO"],
      ...spends.map(({ kind, amount, asset, recipient = "" }) => [kind, amount, asset, recipient]),
    ],
    decision === "allow"
      ? [["DECISION"], ["allow: every rule passes"]]
      : [["DECISION"], [`deny, by ${code}: ${reason}`]],
  );
}

import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { type Concern, type DeploymentStatus, statusSchema } from "../../core/admin/status.ts";
import { changesBetween } from "../../core/network/changes.ts";
import { type NetworkFile, networkFileSchema, withoutSensitive } from "../../core/network/schema.ts";
import { quote } from "../../core/refusal.ts";
import { sealStatusSchema } from "../../core/seal/messages.ts";
import { formatBits } from "../../core/units.ts";
import { readCertificates } from "../../hsm-bridge/client-tls.ts";
import { viaProxy } from "../../hsm-bridge/proxy.ts";
import {
  type AdminClient,
  asOperator,
  type DeploymentFlags,
  folderOf,
  serverOf,
  tokenOf,
} from "../admin-client.ts";
import { caFolder } from "../certificates/issuing.ts";
import { REGISTER_FILE, readRegister } from "../certificates/register.ts";
import type { DeploymentFile } from "../deployment-file.ts";
import { proxyOf } from "../https-client.ts";
import { loadNetworkFile } from "../network-file.ts";
import { shellWord } from "../shell.ts";
import { checkGate } from "./gate.ts";
import { greet, probe, type Target } from "./probe.ts";
import type { Report } from "./report.ts";

export async function checkDeployment(report: Report, flags: DeploymentFlags): Promise<void> {
  const folder = folderOf(flags);
  if (folder) await checkFolder(report, folder, flags.dir ?? ".");
  const { url, ca } = serverOf(flags);
  const target = {
    url,
    tls: { ca: ca && readCertificates(ca), rejectUnauthorized: true, ...viaProxy(proxyOf(url)) },
  };
  if (!(await greet(report, target))) return;
  report.ok("secrets", "the Worker has them");
  await checkGate(report, target);

  const token = await report.attempt("token", "name it with --token-file", () => tokenOf(flags) ?? "");
  if (token === "")
    report.note(
      "token",
      "warning",
      "there is none, so nodes and links were not checked",
      "give --token-file, or set KEYHOP_TOKEN",
    );
  const reply =
    token && (await probe(report, "token", target, "/admin/status", { Authorization: `Bearer ${token}` }));
  if (!reply) return;
  if (reply.status === 401)
    return report.fault(
      "token",
      reply.message,
      "use a token that is not revoked; the first one's SHA-256 must be the Worker secret ADMIN_TOKEN_SHA256",
    );
  const status = statusSchema.safeParse(reply.json).data;
  if (!status)
    return report.fault("status", reply.message, "read the Worker's log, and run a keyhop of its version");
  report.ok("token", "it is an operator's");
  reportStatus(report, status);

  await report.attempt("network file", "correct it", () =>
    asOperator(flags, async (admin) => {
      if (folder && status.network.revision > 0) await checkApplied(report, admin, folder.network_file);
      await checkSealKeys(report, admin, target);
    }),
  );
}

function reportStatus(report: Report, { network, nodes, concerns }: DeploymentStatus): void {
  const isWell = (kind: Concern["kind"], name: string): boolean =>
    !concerns.some((concern) => concern.kind === kind && concern.name === name);
  for (const { node, bridge_connected } of nodes) {
    if (bridge_connected && isWell("node", node)) report.ok(`node ${node}`, "its bridge is connected");
  }
  const pools = new Map(nodes.flatMap(({ links }) => links.map((pool) => [pool.link, pool])));
  for (const { name } of network.links) {
    const pool = pools.get(name);
    if (pool && isWell("link", name)) report.ok(`link ${name}`, `${formatBits(pool.stock_bits)} in stock`);
  }
  for (const { severity, kind, name, text, fix } of concerns)
    report.note(`${kind} ${name}`.trim(), severity, text, fix);
}

async function checkFolder(
  report: Report,
  { token_file, secrets_file, serve }: DeploymentFile,
  dir: string,
): Promise<void> {
  for (const path of [token_file, secrets_file, serve.key, join(caFolder(dir), "ca.key")]) {
    const mode = statSync(path, { throwIfNoEntry: false })?.mode ?? 0;
    if (mode & 0o007)
      report.note("secrets", "warning", `other users may read ${path}`, `chmod 600 ${shellWord(path)}`);
  }
  const path = join(dir, REGISTER_FILE);
  const issued = existsSync(path)
    ? await report.attempt("certificates", "restore it from a copy", () => readRegister(path))
    : undefined;
  const current = issued?.filter(
    ({ role, retires_at, revoked_at }) => role !== "server" && !retires_at && !revoked_at,
  );
  const ending = current?.filter(({ role, name, not_after }) =>
    report.expiry(
      "certificates",
      `that of the ${role} ${quote(name)}`,
      Date.parse(not_after),
      `run \`keyhop cert rotate --${role} ${shellWord(name)}\`, and apply`,
    ),
  );
  if (ending?.length === 0) report.ok("certificates", "none is near its expiry");
}

async function checkApplied(report: Report, admin: AdminClient, path: string): Promise<void> {
  const [applied, written] = [(await admin.config()).network, loadNetworkFile(path)];
  const comparable = (file: unknown): NetworkFile =>
    networkFileSchema.parse(withoutSensitive(networkFileSchema.parse(file)));
  const keys = changesBetween(comparable(applied), comparable(written)).map(({ key }) => key);
  if (keys.length === 0) return report.ok("network file", `${path} is what is applied`);
  const severity = keys.includes("revoked_fingerprints") ? "fault" : "warning";
  report.note(
    "network file",
    severity,
    `${path} differs from what is applied, in: ${keys.slice(0, 8).join(", ")}`,
    "run `keyhop apply`",
  );
}

async function checkSealKeys(report: Report, admin: AdminClient, target: Target): Promise<void> {
  const headers = { "Client-Sdk-Type": "typescript", "Client-Sdk-Version": "1.0.0" };
  for (const { object_id } of sealStatusSchema.parse(await admin.call("/admin/seal")).services) {
    const reply = await probe(report, "Seal", target, `/v1/service?service_id=${object_id}`, headers);
    if (reply?.status === 200) report.ok("Seal", `it has the key of ${object_id}`);
    else if (reply)
      report.fault(
        "Seal",
        `it cannot use the key of ${object_id}`,
        "give the Worker that key's secret (SEAL_MASTER_KEY), and check full_nodes; its log says which is at fault",
      );
  }
}

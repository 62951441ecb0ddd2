import { accessSync, constants, existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { keyPath } from "../../core/config/problems.ts";
import { LOCAL_LINK } from "../../core/link/link.ts";
import { quote } from "../../core/refusal.ts";
import { counted } from "../../core/units.ts";
import type { FolderSettings } from "../../hsm-bridge/bridge-file.ts";
import { type BridgeConfig, type DeviceSettings, loadBridgeConfig } from "../../hsm-bridge/config.ts";
import { WITNESS_FILE, WitnessRecord } from "../../hsm-bridge/custody/witness-record.ts";
import { keysUrlOf } from "../../hsm-bridge/device/device-client.ts";
import { listKeyFiles } from "../../hsm-bridge/folder/key-files.ts";
import { ImportRecord, RECORD_FILE } from "../../hsm-bridge/record/import-record.ts";
import { openToken } from "../../hsm-bridge/token/open-token.ts";
import { findKey } from "../../hsm-bridge/token/token.ts";
import { greet, probe, SWITCH_ON_MTLS } from "./probe.ts";
import type { Report } from "./report.ts";

/** It opens no tunnel and draws no key, so the bridge may be running. */
export async function checkBridge(report: Report, path: string): Promise<void> {
  const config = await report.attempt("file", "correct it", () => loadBridgeConfig(path, process.env));
  if (!config) return;
  report.ok("file", "it and its credentials can be read");
  await report.attempt("state", "give the bridge's user that folder", () => {
    accessSync(existsSync(config.stateDir) ? config.stateDir : dirname(config.stateDir), constants.W_OK);
  });
  await checkRecord(report, config.stateDir);
  await checkTunnel(report, config);

  for (const [link, source] of config.sources) {
    if ("folder" in source) await checkFolderSource(report, `link ${link}`, source.folder);
    else await checkDevice(report, `link ${link}`, source.device);
  }
  for (const [name, neighbour] of config.neighbours) {
    const seen = await greet(report.under(`neighbour ${name}`), neighbour);
    if (seen?.role === "neighbour") report.ok(`neighbour ${name}`, "it knows this bridge");
    else if (seen)
      report.fault(
        `neighbour ${name}`,
        seen.refusal ?? "it does not know this certificate as a neighbour's",
        "have its operator register the certificate under [neighbours]",
      );
  }
  for (const [name, peer] of config.peers) {
    const reply = await probe(report, `peer ${name}`, peer, "/kmapi/versions");
    if (reply?.status === 401 || reply?.status === 403)
      report.fault(`peer ${name}`, "it refuses this bridge's certificate", "have its operator register it");
    else if (reply) report.ok(`peer ${name}`, "it answers");
  }
  await checkToken(report, config);
}

async function checkRecord(report: Report, stateDir: string): Promise<void> {
  await report.attempt("state", "run this as the bridge's user", () => {
    if (!existsSync(join(stateDir, RECORD_FILE))) return;
    const record = new ImportRecord(stateDir);
    if (record.holdBefore !== null)
      report.note(
        "state",
        "warning",
        "old key files are held back, since the import record was lost or restored",
        "remove each file that may have been used, then run `keyhop release`",
      );
    record.close();
  });
}

async function checkTunnel(report: Report, { tunnel, sources }: BridgeConfig): Promise<void> {
  const seen = await greet(report, tunnel);
  if (!seen) return;
  if (!seen.certificate) return report.fault("certificate", "it does not reach the Worker", SWITCH_ON_MTLS);
  if (seen.role !== "bridge") {
    const text =
      seen.refusal ??
      `the deployment does not know it as a bridge's, but as: ${seen.role} ${seen.name ?? ""}`;
    return report.fault(
      "certificate",
      text,
      "use one from `keyhop cert issue --bridge NODE` (or rotate), and run `keyhop apply`",
    );
  }
  if (
    !report.expiry(
      "certificate",
      "it",
      seen.certificate.expires_at ?? 0,
      "run `keyhop cert rotate --bridge NODE`, and apply",
    )
  )
    report.ok("certificate", `it is that of the bridge at ${quote(seen.name ?? "")}`);

  const links = new Set(seen.links);
  for (const link of links.difference(sources))
    report.fault(
      `link ${link}`,
      "the network has it, and the bridge file has no source for it",
      `add ${link === LOCAL_LINK ? "[local_folder]" : `[${keyPath(["links", link, "folder"])}], or a device`}`,
    );
  for (const link of sources.keys().filter((name) => !links.has(name)))
    report.note(
      `link ${link}`,
      "warning",
      "its source is idle, since this node has no such link",
      "correct its name, or add it to the network file",
    );
}

async function checkFolderSource(report: Report, subject: string, folder: FolderSettings): Promise<void> {
  await report.attempt(subject, "let the bridge's user read the folder and its files", async () => {
    const files = await listKeyFiles(folder);
    for (const { path } of files) accessSync(path, constants.R_OK);
    if (folder.delete_after_import) accessSync(folder.path, constants.W_OK);
    report.ok(subject, `its folder has ${counted(files.length, "key file")}`);
  });
}

async function checkDevice(report: Report, subject: string, device: DeviceSettings): Promise<void> {
  const reply = await probe(report, subject, { url: keysUrlOf(device), tls: device.tls }, "/status");
  if (!reply) return;
  if (reply.status === 401 || reply.status === 403)
    return report.fault(
      subject,
      `the device refuses this bridge (HTTP ${reply.status})`,
      "use the client certificate that its vendor gave for this SAE, and check far_sae_id",
    );
  if (reply.status !== 200 && !device.max_keys_per_request)
    return report.fault(
      subject,
      `the device refuses status (HTTP ${reply.status})`,
      "check url and far_sae_id, or set max_keys_per_request if it has no status",
    );
  if (!report.expiry(subject, "the device's certificate", reply.serverExpiresAt, "renew it on the device"))
    report.ok(subject, "its device answers");
}

async function checkToken(report: Report, { token: settings, desk, stateDir }: BridgeConfig): Promise<void> {
  if (!settings) return;
  if ("softwareFile" in settings)
    report.note(
      "token",
      "warning",
      "it is a software token, whose keys lie in a file",
      "use an HSM for anything of value",
    );
  if (existsSync(desk.stopFile))
    report.note(
      "token",
      "warning",
      "the site has stopped all signing",
      `to sign again, remove ${desk.stopFile}`,
    );
  await report.attempt("state", "run this as the bridge's user", () => {
    if (!existsSync(join(stateDir, WITNESS_FILE))) return;
    const record = new WitnessRecord(stateDir);
    if (record.custody.isWithdrawn)
      report.fault(
        "token",
        "the site has withdrawn its storage keys",
        "run `keyhop custody resume`, once that is safe",
      );
    record.close();
  });
  const token = openToken(settings);
  await report.attempt("token", "check module, label and pin under [token]", async () => {
    const present = await token.list();
    const missing = desk.keys.filter((name) => !findKey(present, name));
    for (const { label } of missing)
      report.fault(
        "token",
        `it has no key for ${quote(label)}`,
        "make it with `keyhop keys generate`, or restore it",
      );
    if (missing.length === 0)
      report.ok("token", `it answers, and has ${counted(desk.keys.length, "signing key")}`);
  });
  await token.close();
}

import { realpathSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { ConnectionOptions } from "node:tls";
import { type Problem, problemsOf } from "../core/config/problems.ts";
import { LOCAL_LINK } from "../core/link/link.ts";
import { bridgeFileSchema, type DeviceFields, type FolderSettings, type TlsFields } from "./bridge-file.ts";
import { clientTls } from "./client-tls.ts";
import { atKey, OperatorError, orProblemsIn, readTomlFile } from "./files.ts";

export type DeviceSettings = DeviceFields & { readonly tls: ConnectionOptions };
export type SourceSettings = { readonly folder: FolderSettings } | { readonly device: DeviceSettings };

export interface Server {
  readonly url: string;
  readonly tls: ConnectionOptions;
}

export interface TunnelSettings extends Server {
  readonly heartbeatMs: number;
}

/** A bridge file with its paths resolved and its credentials loaded. */
export interface BridgeConfig {
  readonly stateDir: string;
  readonly tunnel: TunnelSettings;
  readonly sources: ReadonlyMap<string, SourceSettings>;
  readonly neighbours: ReadonlyMap<string, Server>;
}

/** Paths in the file are relative to the file. */
export function loadBridgeConfig(path: string): BridgeConfig {
  const parsed = bridgeFileSchema.safeParse(readTomlFile(path));
  const file = orProblemsIn(path, parsed.success ? parsed.data : problemsOf(parsed.error));
  const near = (relative: string): string => resolve(dirname(path), relative);
  const stateDir = near(file.state_dir);
  const taken = new Set([stateDir]);

  const tlsAt = (key: Problem["key"], fields: TlsFields): ConnectionOptions =>
    clientTls(fields, near, (field, read) => atKey(path, [...key, field], read));
  const folderAt = (key: Problem["key"], settings: FolderSettings): SourceSettings => ({
    folder: {
      ...settings,
      path: atKey(path, [...key, "path"], () => claimFolder(near(settings.path), taken)),
    },
  });

  const sources = new Map<string, SourceSettings>();
  for (const [name, { folder, device }] of Object.entries(file.links)) {
    if (folder) sources.set(name, folderAt(["links", name, "folder"], folder));
    if (device) sources.set(name, { device: { ...device, tls: tlsAt(["links", name, "device"], device) } });
  }
  if (file.local_folder) sources.set(LOCAL_LINK, folderAt(["local_folder"], file.local_folder));
  const tunnel = {
    url: file.tunnel.url,
    tls: tlsAt(["tunnel"], file.tunnel),
    heartbeatMs: file.tunnel.heartbeat_ms,
  };
  const neighbours = new Map(
    Object.entries(file.neighbours).map(([name, fields]) => [
      name,
      { url: fields.url, tls: tlsAt(["neighbours", name], fields) },
    ]),
  );
  return { stateDir, tunnel, sources, neighbours };
}

function claimFolder(path: string, taken: Set<string>): string {
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) {
    throw new OperatorError(`${path} is not a folder; create it, or correct the path`);
  }
  const real = realpathSync(path);
  if (taken.has(real))
    throw new OperatorError(`${path} is already used in this file; give each link its own folder`);
  taken.add(real);
  return path;
}

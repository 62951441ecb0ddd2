import { existsSync, realpathSync, statSync } from "node:fs";
import type { AgentOptions } from "node:https";
import { dirname, join, resolve } from "node:path";
import type { SecureVersion } from "node:tls";
import { type Problem, problemsOf } from "../core/config/problems.ts";
import { LOCAL_LINK } from "../core/link/link.ts";
import {
  type BridgeFile,
  bridgeFileSchema,
  type DeviceFields,
  type FolderSettings,
  type TlsFields,
} from "./bridge-file.ts";
import { clientTls, readSecret } from "./client-tls.ts";
import { atKey, OperatorError, orProblemsIn, readTomlFile } from "./files.ts";
import { type Environment, proxyFor, viaProxy } from "./proxy.ts";
import type { TokenSettings } from "./token/open-token.ts";
import type { DeskSettings } from "./token/signing-desk.ts";

export type DeviceSettings = DeviceFields & { readonly tls: AgentOptions };
export type SourceSettings = { readonly folder: FolderSettings } | { readonly device: DeviceSettings };

export interface Server {
  readonly url: string;
  readonly tls: AgentOptions;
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
  readonly peers: ReadonlyMap<string, Server>;
  readonly token?: TokenSettings;
  readonly desk: DeskSettings;
}

export function readBridgeFile(path: string): BridgeFile {
  const parsed = bridgeFileSchema.safeParse(readTomlFile(path));
  return orProblemsIn(path, parsed.success ? parsed.data : problemsOf(parsed.error));
}

/** `askedPin` stands in for one that the file does not name. */
export function tokenSettings(path: string, { token }: BridgeFile, askedPin?: string): TokenSettings {
  const near = (relative: string): string => resolve(dirname(path), relative);
  if (!token) return orProblemsIn<never>(path, [{ key: ["token"], text: "is missing; add a [token] table" }]);
  const { software_file, module = "", label = "", pin, environment, sessions } = token;
  if (software_file) return { softwareFile: near(software_file) };
  return {
    module: atKey(path, ["token", "module"], () => {
      if (existsSync(near(module))) return near(module);
      throw new OperatorError(`there is no ${near(module)}; name the PKCS#11 library of your HSM`);
    }),
    pin: atKey(path, ["token", "pin"], () => {
      if (pin) return readSecret(pin, near);
      if (askedPin !== undefined) return askedPin;
      throw new OperatorError('is missing; set it to { file = "PATH" }');
    }),
    label,
    environment,
    sessions,
  };
}

/** Paths in the file are relative to the file. `env` may name a proxy. */
export function loadBridgeConfig(path: string, env: Environment = {}): BridgeConfig {
  const file = readBridgeFile(path);
  const near = (relative: string): string => resolve(dirname(path), relative);
  const stateDir = near(file.state_dir);
  const taken = new Set([stateDir]);

  const tlsAt = (
    key: Problem["key"],
    fields: TlsFields & { url: string },
    leastTls?: SecureVersion,
  ): AgentOptions => ({
    ...clientTls(fields, near, (field, read) => atKey(path, [...key, field], read), leastTls),
    ...viaProxy(proxyFor(fields.url, env)),
  });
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
  const serversAt = (table: "neighbours" | "peers", leastTls: SecureVersion): Map<string, Server> =>
    new Map(
      Object.entries(file[table]).map(([name, fields]) => [
        name,
        { url: fields.url, tls: tlsAt([table, name], fields, leastTls) },
      ]),
    );
  const [neighbours, peers] = [serversAt("neighbours", "TLSv1.2"), serversAt("peers", "TLSv1.3")];
  const keys = Object.entries(file.keys).map(([label, { chain, object_id, max_signs_per_minute }]) => ({
    label,
    chain,
    objectId: object_id ?? null,
    maxSignsPerMinute: max_signs_per_minute,
  }));
  const token = file.token || keys.length > 0 ? tokenSettings(path, file) : undefined;
  const desk = { keys, maxQueue: file.token?.max_queue ?? 0, stopFile: join(stateDir, "STOP") };
  return { stateDir, tunnel, sources, neighbours, peers, token, desk };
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

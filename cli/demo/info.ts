import { existsSync } from "node:fs";
import { join } from "node:path";
import { OperatorError, readTextFile } from "../../hsm-bridge/files.ts";
import type { Credentials } from "../pki.ts";

/** `demo.json`: how programs find a running demo. Paths are absolute. */
export interface DemoInfo {
  readonly url: string;
  readonly ca: string;
  readonly adminToken: string;
  readonly saes: Record<string, Credentials & { node: string }>;
  readonly peers: Record<string, Credentials>;
  /** By link, then by node. Empty unless folders feed the links. */
  readonly folders: Record<string, Record<string, string>>;
  /** By node, for those whose `local_source` is "folder". */
  readonly localFolders: Record<string, string>;
  /** If the network has a `[seal]` on "localnet". */
  seal?: SealInfo;
}

export interface SealInfo {
  readonly serviceId: string;
  readonly publicKey: string;
  readonly suiUrl: string;
  /** A package that has the stand-in's policies. */
  readonly packageId: string;
}

export function demoInfoPath(dir: string): string {
  return join(dir, "demo.json");
}

export function readDemoInfo(dir: string): DemoInfo {
  const path = demoInfoPath(dir);
  if (!existsSync(path))
    throw new OperatorError(`no demo is running in ${dir}; start it with \`keyhop demo --dir ${dir}\``);
  return JSON.parse(readTextFile(path));
}

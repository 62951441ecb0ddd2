import { closeSync, openSync, readSync, type Stats, statSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import type { FolderSettings } from "../bridge-file.ts";

/** The names under which editors, browsers and copying tools keep a file until it is whole. */
const TEMPORARY = /^[.~]|(\.(tmp|temp|part|partial|filepart|crdownload|swp)|~)$/i;

export interface KeyFile {
  readonly name: string;
  readonly path: string;
  readonly lengthBytes: number;
  readonly writtenAt: number;
  /** Changes whenever the file does. */
  readonly stamp: string;
}

export async function listKeyFiles(folder: FolderSettings): Promise<KeyFile[]> {
  const endings = folder.extensions?.map((extension) => `.${extension.replace(/^\*?\./, "").toLowerCase()}`);
  return (await readdir(folder.path))
    .filter(
      (name) =>
        !TEMPORARY.test(name) && (endings?.some((ending) => name.toLowerCase().endsWith(ending)) ?? true),
    )
    .flatMap((name) => describeFile(name, join(folder.path, name)) ?? []);
}

/** Follows symbolic links. Gives nothing for a file that has gone, or for anything but a file. */
export function describeFile(name: string, path: string): KeyFile | undefined {
  let stats: Stats;
  try {
    stats = statSync(path);
  } catch {
    return undefined;
  }
  if (!stats.isFile()) return undefined;
  const stamp = `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}`;
  return { name, path, lengthBytes: stats.size, writtenAt: stats.mtimeMs, stamp };
}

/** Gives fewer bytes at the end of the file. */
export function readPart({ path }: KeyFile, offset: number, lengthBytes: number): Uint8Array {
  const descriptor = openSync(path, "r");
  try {
    const bytes = new Uint8Array(lengthBytes);
    return bytes.subarray(0, readSync(descriptor, bytes, 0, lengthBytes, offset));
  } finally {
    closeSync(descriptor);
  }
}

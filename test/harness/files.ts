import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterAll } from "vitest";

const cleanUps = [];

/** Runs after the file's last test, latest first. */
export function atEnd(cleanUp) {
  cleanUps.push(cleanUp);
}

afterAll(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), "keyhop-"));
  atEnd(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

export function write(path, content) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
  return path;
}

/** The contents of every file under a folder, by path. */
export function filesUnder(folder) {
  return new Map(
    readdirSync(folder, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => join(entry.parentPath, entry.name))
      .map((path) => [path, readFileSync(path)]),
  );
}

/** Whether any of the secrets is in the bytes: raw, or as hex or base64. */
export function holdsAny(haystack, secrets) {
  return secrets.some((secret) =>
    [secret, secret.toString("hex"), secret.toString("base64").slice(0, -4)].some((form) =>
      haystack.includes(form),
    ),
  );
}

/** Finds keys (of whole 256 bits) in a key file, and throws for one that is not in it or shares a byte. */
export function byteAccount(file) {
  const starts = new Map();
  for (let at = 0; at + 6 <= file.length; at += 32) starts.set(file.readUIntBE(at, 6), at);
  const used = new Uint8Array(file.length);
  return {
    get usedBytes() {
      return used.reduce((sum, flag) => sum + flag, 0);
    },
    claim(key) {
      // A key may run on in another stretch of the file, where a block or a grant ends.
      for (let i = 0; i < key.length; i += 32) {
        const at = starts.get(key.readUIntBE(i, 6));
        if (at === undefined || !file.subarray(at, at + 32).equals(key.subarray(i, i + 32)))
          throw new Error("a key is not made of the file's bytes");
        if (used[at]) throw new Error(`byte ${at} was delivered twice`);
        used.fill(1, at, at + 32);
      }
    },
  };
}

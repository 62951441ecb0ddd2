import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { messageOf } from "../core/refusal.ts";
import { OperatorError } from "./files.ts";

/**
 * Keeps a state folder to one process, since two would spend the same key. SQLite holds an
 * operating-system lock, which goes with the process however it dies. Returns the way to unlock.
 */
export function lockFolder(folder: string, user: string): () => void {
  let lock: DatabaseSync | undefined;
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    lock = new DatabaseSync(join(folder, "lock"));
    lock.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
    return lock.close.bind(lock);
  } catch (error) {
    lock?.close();
    const busy = /locked/.test(messageOf(error));
    const cause = busy
      ? `another ${user} is using it; stop that one, or choose another folder`
      : messageOf(error);
    throw new OperatorError(`${folder}: ${cause}`);
  }
}

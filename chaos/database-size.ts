import { existsSync, readFileSync, statSync } from "node:fs";

const [LOG_HEADER_BYTES, FRAME_HEADER_BYTES] = [32, 24];

/**
 * The size of an SQLite database as of its last commit. Its file lags until a checkpoint, which a quiet
 * object may not reach for hours. The log is read as bytes, since opening it would take locks from its owner.
 */
export function databaseBytes(path: string): number {
  const log = existsSync(`${path}-wal`) ? readFileSync(`${path}-wal`) : Buffer.alloc(0);
  let bytes = statSync(path, { throwIfNoEntry: false })?.size ?? 0;
  if (log.length < LOG_HEADER_BYTES) return bytes;
  const [pageBytes, salt] = [log.readUInt32BE(8), log.readBigUInt64BE(16)];
  const frameBytes = FRAME_HEADER_BYTES + pageBytes;
  for (let at = LOG_HEADER_BYTES; at + frameBytes <= log.length; at += frameBytes) {
    // Frames with another salt are left over from before a checkpoint.
    if (log.readBigUInt64BE(at + 8) !== salt) break;
    const pagesAtCommit = log.readUInt32BE(at + 4);
    if (pagesAtCommit > 0) bytes = pagesAtCommit * pageBytes;
  }
  return bytes;
}

import { setImmediate } from "node:timers/promises";
import { MAX_BLOCK_BYTES } from "../../core/limits.ts";
import type { FolderSettings } from "../bridge-file.ts";
import { type KeyFile, listKeyFiles, readPart } from "../folder/key-files.ts";
import type { ImportRecord } from "./import-record.ts";
import { MARK_REACH_BYTES } from "./marks.ts";

/**
 * After a lost record, any file that is already there may have been used. Its key is held back by
 * content, so a new name or date does not free it. The loss is noted last: if the bridge dies on
 * the way, it starts here again.
 */
export async function holdOldFiles(
  record: ImportRecord,
  lostId: string,
  folders: readonly FolderSettings[],
): Promise<void> {
  const now = Date.now();
  for (const folder of folders) {
    for (const file of await listKeyFiles(folder)) {
      // A file that cannot be read is still held back, by its date.
      await holdContent(record, file).catch((error) => {
        if (!error.syscall) throw error;
      });
    }
  }
  record.noteLoss(lostId, now);
}

async function holdContent(record: ImportRecord, file: KeyFile): Promise<void> {
  for (let offset = 0; offset < file.lengthBytes; offset += MAX_BLOCK_BYTES) {
    record.hold(record.marks(readPart(file, offset, MAX_BLOCK_BYTES + MARK_REACH_BYTES)));
    await setImmediate();
  }
}

import { existsSync } from "node:fs";
import { join } from "node:path";
import { loadBridgeConfig } from "../../hsm-bridge/config.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { ImportRecord, RECORD_FILE } from "../../hsm-bridge/record/import-record.ts";
import { type OutputFlags, show } from "../output.ts";

export function release(flags: OutputFlags & { config: string }): void {
  const { stateDir } = loadBridgeConfig(flags.config);
  if (!existsSync(join(stateDir, RECORD_FILE))) {
    throw new OperatorError(`${stateDir} holds no import record; start the bridge first, and let it connect`);
  }
  const record = new ImportRecord(stateDir);
  const wasHolding = record.holdBefore !== null;
  record.release();
  record.close();
  show(flags, { released: wasHolding }, () =>
    wasHolding ? "Released: the bridge now imports the files in its folders." : "Nothing is held back.",
  );
}

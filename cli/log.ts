import { destination, type Logger, pino, stdTimeFunctions } from "pino";

/** JSON lines, to a file or to standard output. */
export function openLog(path?: string): Logger {
  return pino(
    { base: null, timestamp: stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
    destination({ dest: path ?? 1, sync: true, mode: 0o600 }),
  );
}

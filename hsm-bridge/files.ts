/** Reads the files that an operator writes or points to, with errors that say what to do. */

import { readFileSync, statSync } from "node:fs";
import type * as z from "zod";
import { describeProblems, type Problem } from "../core/config/problems.ts";
import { decodeText } from "../core/config/text.ts";
import { parseToml } from "../core/config/toml.ts";
import { parseJson } from "../core/json.ts";
import { MAX_CONFIG_BYTES } from "../core/limits.ts";
import { isRefusal, messageOf } from "../core/refusal.ts";

/** A mistake that the operator can put right. It is shown as it is, without a stack trace. */
export class OperatorError extends Error {}

export function errorCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

export function readBinaryFile(path: string): Buffer {
  try {
    const stats = statSync(path);
    if (stats.isDirectory()) throw new Error("it is a folder; name a file");
    if (stats.size > MAX_CONFIG_BYTES) throw new Error(`it is larger than ${MAX_CONFIG_BYTES} bytes`);
    return readFileSync(path);
  } catch (error) {
    const cause = errorCode(error) === "ENOENT" ? "there is no such file; check the path" : messageOf(error);
    throw new OperatorError(`${path}: ${cause}`);
  }
}

export function readTextFile(path: string): string {
  const text = decodeText(readBinaryFile(path));
  if (text === undefined)
    throw new OperatorError(`${path}: it is not UTF-8 or UTF-16 text; save it as UTF-8`);
  return text;
}

export function readTomlFile(path: string): Record<string, unknown> {
  return orProblemsIn(path, parseToml(readTextFile(path))).value;
}

/** A file that Keyhop itself wrote. No error quotes it, since it may hold secrets. */
export function readJsonFile<T>(path: string, schema: z.ZodType<T>, what: string): T {
  const json = parseJson(readTextFile(path));
  const parsed = isRefusal(json) ? undefined : schema.safeParse(json.value);
  if (!parsed?.success) throw new OperatorError(`${path}: it is not ${what}, or needs a later Keyhop`);
  return parsed.data;
}

export function orProblemsIn<T>(path: string, result: T | Problem[]): T {
  if (Array.isArray(result)) throw new OperatorError(describeProblems(path, result));
  return result;
}

/** Runs `read`, and blames any mistake that it finds on one key of a file. */
export function atKey<T>(path: string, key: Problem["key"], read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof OperatorError)) throw error;
    throw new OperatorError(describeProblems(path, [{ key, text: error.message }]));
  }
}

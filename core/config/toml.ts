import { parse, TomlError } from "smol-toml";
import { MAX_JSON_DEPTH } from "../limits.ts";
import type { Problem } from "./problems.ts";

export function parseToml(text: string): { value: Record<string, unknown> } | Problem[] {
  try {
    return { value: parse(text, { integersAsBigInt: "asNeeded", maxDepth: MAX_JSON_DEPTH }) };
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // Only the first line: the rest quotes the file, where someone may have pasted a secret.
    const cause = error.message.split("\n")[0]?.replace("Invalid TOML document: ", "");
    const line = text.split("\n")[error.line - 1] ?? "";
    const key = /^\s*([\w.-]{1,40})\s*=\s*[^\s=]|^\s*\[([^\]]{1,80})\]/.exec(line);
    const place = `line ${error.line}, column ${error.column}${key ? ` (${key[1] ?? key[2]})` : ""}`;
    return [{ key: [], text: `${place}: ${cause}; ${fixFor(line)}` }];
  }
}

function fixFor(line: string): string {
  if (/[“”‘’]/.test(line)) return 'replace the curly quotes with straight ones (")';
  if (/[^\S \t]|\p{Cf}/u.test(line)) return "retype the line, which holds an invisible character";
  if (/"[^"]*\\/.test(line)) return "put a path that has backslashes in 'single quotes'";
  return 'write each setting once, as key = "text", a number, true, false or a [list]';
}

import type * as z from "zod";
import { MAX_JSON_DEPTH } from "./limits.ts";
import { type Refusal, refuse } from "./refusal.ts";

/** Parses untrusted JSON. The parser's own message is dropped, because it quotes the input. */
export function parseJson(text: string, numbers?: "exactly"): { value: unknown } | Refusal {
  if (nestsTooDeeply(text)) {
    return refuse("too_large", `the body is nested more than ${MAX_JSON_DEPTH} levels deep`);
  }
  try {
    return { value: numbers ? parseExactly(text) : JSON.parse(text) };
  } catch {
    return refuse("bad_request", "the body is not valid JSON");
  }
}

/** Keeps each number that a double would change as its own digits, which `JSON.stringify` writes back. */
export function parseExactly(text: string): unknown {
  const { rawJSON } = JSON as unknown as { rawJSON(text: string): unknown };
  return JSON.parse(text, (_, value, context?: { source?: string }) =>
    typeof value === "number" && context?.source && context.source !== `${value}`
      ? rawJSON(context.source)
      : value,
  );
}

/** Gives nothing where zod would overflow the stack, as it does on a list with very many mistakes. */
export function tryParse<T>(schema: z.ZodType<T>, input: unknown): z.ZodSafeParseResult<T> | undefined {
  try {
    return schema.safeParse(input);
  } catch {
    return undefined;
  }
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function nestsTooDeeply(text: string): boolean {
  let depth = 0;
  let inString = false;
  for (let i = 0; i < text.length; i++) {
    const char = text[i];
    if (inString) {
      if (char === "\\") i++;
      else if (char === '"') inString = false;
    } else if (char === '"') inString = true;
    else if (char === "]" || char === "}") depth--;
    else if ((char === "[" || char === "{") && ++depth > MAX_JSON_DEPTH) return true;
  }
  return false;
}

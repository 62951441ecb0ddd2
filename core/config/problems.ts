import type * as z from "zod";

/** One mistake in a file that a person wrote. */
export interface Problem {
  readonly key: readonly PropertyKey[];
  /** What is wrong, then how to put it right. */
  readonly text: string;
}

export function problemsOf(error: z.ZodError): Problem[] {
  return error.issues.flatMap((issue): Problem[] => {
    if (issue.code === "unrecognized_keys") {
      return issue.keys.map((key) => ({ key: [...issue.path, key], text: issue.message }));
    }
    const text = issue.code === "invalid_key" ? issue.issues[0]?.message : undefined;
    return [{ key: issue.path, text: text ?? issue.message }];
  });
}

const MOST_SHOWN = 20;

/** One line for each problem: the file, the key as TOML spells it, and the text. */
export function describeProblems(file: string, problems: readonly Problem[]): string {
  const lines = problems
    .slice(0, MOST_SHOWN)
    .map(({ key, text }) => [file, keyPath(key), text].filter(Boolean).join(": "));
  if (problems.length > MOST_SHOWN) lines.push(`${file}: and ${problems.length - MOST_SHOWN} more`);
  return lines.join("\n");
}

export function keyPath(key: readonly PropertyKey[]): string {
  return key
    .map((part, i) => {
      if (typeof part === "number") return `[${part}]`;
      const text = String(part);
      return (i === 0 ? "" : ".") + (/^[\w-]+$/.test(text) ? text : JSON.stringify(text));
    })
    .join("");
}

export const EXIT_USAGE = 2;

/** The verb ran, and its answer is no. */
export const EXIT_NO = 3;

export interface OutputFlags {
  readonly json?: boolean;
}

/** A verb's answer: for programs under `--json`, else for people. */
export function show<T>({ json }: OutputFlags, answer: T, describe: (answer: T) => string): void {
  console.log(json ? JSON.stringify(answer, null, 2) : describe(answer));
}

export type Narrator = (text: string) => void;

/** Words for people that are not the answer. Under `--json` they keep out of its way. */
export function narrator({ json }: OutputFlags): Narrator {
  return json ? console.error : console.log;
}

/** One line on a terminal, which the next replaces. Call it with nothing to clear it. */
export function progress(text = ""): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${printable(text)}`);
}

/** Other people's text, with control characters as escapes. */
export function printable(text: string): string {
  return text.replace(/\p{C}/gu, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`);
}

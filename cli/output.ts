/** The verb ran, and its answer is no. 1 is for a verb that failed, and 2 for a wrong command line. */
export const EXIT_NO = 3;

export interface OutputFlags {
  readonly json?: boolean;
}

/** A verb's answer: for programs under `--json`, else for people. */
export function show<T>({ json }: OutputFlags, answer: T, describe: (answer: T) => string): void {
  console.log(json ? JSON.stringify(answer, null, 2) : describe(answer));
}

import { expiryNote } from "../../core/admin/concerns.ts";
import { messageOf } from "../../core/refusal.ts";

export interface Check {
  readonly subject: string;
  readonly outcome: "ok" | "warning" | "fault";
  readonly text: string;
  readonly fix?: string;
}

/** Whatever is not well comes with its fix. */
export class Report {
  readonly #onCheck: (check: Check) => void;
  readonly #prefix: string;

  constructor(onCheck: (check: Check) => void, prefix = "") {
    this.#onCheck = onCheck;
    this.#prefix = prefix;
  }

  under(heading: string): Report {
    return new Report(this.#onCheck, `${this.#prefix}${heading}, `);
  }

  ok(subject: string, text: string): void {
    this.#onCheck({ subject: this.#prefix + subject, outcome: "ok", text });
  }

  note(subject: string, outcome: "warning" | "fault", text: string, fix: string): undefined {
    this.#onCheck({ subject: this.#prefix + subject, outcome, text, fix });
  }

  fault(subject: string, text: string, fix: string): undefined {
    this.note(subject, "fault", text, fix);
  }

  /** Says whether it is near, or past. */
  expiry(subject: string, what: string, expiresAt: number, fix: string): boolean {
    const note = expiryNote(what, expiresAt, Date.now());
    if (note) this.note(subject, ...note, fix);
    return note !== undefined;
  }

  /** An operator's mistake, whose message ends in its fix, becomes a fault. */
  async attempt<T>(subject: string, usualFix: string, task: () => T | Promise<T>): Promise<T | undefined> {
    try {
      return await task();
    } catch (error) {
      for (const line of messageOf(error).split("\n")) {
        const [, text = line, fix = usualFix] = /^(.*?); (.*)$/.exec(line) ?? [];
        this.fault(subject, text, fix);
      }
      return undefined;
    }
  }
}

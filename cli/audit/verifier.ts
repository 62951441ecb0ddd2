import { CHAIN_START, linkFault } from "../../core/journal/chain.ts";
import type { JournalHead, JournalLine } from "../../core/journal/messages.ts";
import { WINDOW_MS } from "../../core/policy/windows.ts";
import type { Checkpoint } from "./heads.ts";

/** Checks one journal line by line, so that one of any length takes no memory. */
export class ChainCheck {
  readonly faults: string[] = [];
  readonly #start: JournalHead;
  readonly #saved: Checkpoint;
  readonly #days: Checkpoint["days"] = [];
  #last: JournalHead;
  #retentionDays: number | undefined;
  #isBroken = false;

  constructor(start: JournalHead, saved: Checkpoint) {
    this.#start = start;
    this.#saved = saved;
    this.#last = start;
    if (start.sequence === 0 && start.hash !== CHAIN_START.hash)
      this.faults.push("it does not start as every chain does");
    this.#compare(start);
  }

  get checkpoint(): Checkpoint {
    return {
      ...this.#saved,
      start: this.#start.sequence,
      head: this.#last,
      days: this.#days,
      retention_days: this.#retentionDays,
    };
  }

  take(line: JournalLine): void {
    const fault = linkFault(this.#last, line);
    // After the first break, the rest only follow from it.
    if (fault && !this.#isBroken) this.faults.push(fault);
    this.#isBroken ||= fault !== undefined;
    const at = Number(line.entry.at);
    if (at >= (this.#days.at(-1)?.[1] ?? Number.NEGATIVE_INFINITY) + WINDOW_MS.day)
      this.#days.push([line.sequence, at]);
    this.#last = { sequence: line.sequence, hash: line.hash };
    this.#compare(line);
  }

  /** For a deployment, which says how long its journal is, and how long it keeps entries. */
  finishLive(head: JournalHead, retentionDays: number): void {
    this.#retentionDays = retentionDays;
    this.#checkTail(Math.max(head.sequence, this.#saved.head.sequence));
    this.#checkStart(Math.min(retentionDays, this.#saved.retention_days ?? retentionDays));
  }

  finishFile(): void {
    const { head, exports, retention_days } = this.#saved;
    const isWhole = exports.some(({ hash }) => hash === this.#last.hash);
    if (!isWhole) this.#checkTail(Math.max(head.sequence, ...exports.map(({ sequence }) => sequence)));
    if (retention_days !== undefined) this.#checkStart(retention_days);
  }

  #checkTail(longest: number): void {
    if (this.#last.sequence < longest)
      this.faults.push(
        `it ends at entry ${this.#last.sequence}, and once had ${longest}: its tail was cut off`,
      );
  }

  #checkStart(retentionDays: number): void {
    const [start, saved] = [this.#start.sequence, this.#saved];
    if (start <= saved.start) return;
    if (saved.head.sequence > 0 && start > saved.head.sequence) {
      this.faults.push(
        `entries up to ${start} are gone, past the saved head at ${saved.head.sequence}, so nothing ties the rest to it; verify more often than the retention`,
      );
    }
    // An hour allows for this machine's clock. The saved dates count too, since a later entry could be backdated.
    const dueBefore = Date.now() - retentionDays * WINDOW_MS.day + WINDOW_MS.hour;
    const dates = [
      this.#days[0]?.[1] ?? Number.NaN,
      ...saved.days.flatMap(([sequence, at]) => (sequence <= start ? [at] : [])),
    ];
    if (!dates.every((at) => at <= dueBefore))
      this.faults.push(`entries up to ${start} were removed before the retention allowed it`);
  }

  #compare({ sequence, hash }: JournalHead): void {
    if (
      sequence > 0 &&
      [this.#saved.head, ...this.#saved.exports].some(
        (head) => head.sequence === sequence && head.hash !== hash,
      )
    )
      this.faults.push(
        `entry ${sequence} is not the one that was saved as its head: the chain was rewritten`,
      );
  }
}

/** Checks journals line by line, so that one of any length takes no memory. */
import { CHAIN_START, linkFault } from "../../core/journal/chain.ts";
import type { JournalHead, JournalLine } from "../../core/journal/messages.ts";

/** What an earlier check saw of a journal. */
export interface Checkpoint {
  readonly start: number;
  readonly head: JournalHead;
}

export class ChainCheck {
  readonly faults: string[] = [];
  readonly #start: JournalHead;
  readonly #saved: Checkpoint | undefined;
  #last: JournalHead;
  #firstAt: number | undefined;
  #isBroken = false;

  constructor(start: JournalHead, saved: Checkpoint | undefined) {
    this.#start = start;
    this.#saved = saved;
    this.#last = start;
    if (start.sequence === 0 && start.hash !== CHAIN_START.hash)
      this.faults.push("it does not start as every chain does");
    this.#compare(start);
  }

  get checkpoint(): Checkpoint {
    return { start: this.#start.sequence, head: this.#last };
  }

  take(line: JournalLine): void {
    const fault = linkFault(this.#last, line);
    // After the first break, the rest only follow from it.
    if (fault && !this.#isBroken) this.faults.push(fault);
    this.#isBroken ||= fault !== undefined;
    this.#firstAt ??= Number(line.entry.at);
    this.#last = { sequence: line.sequence, hash: line.hash };
    this.#compare(line);
  }

  /** `head` is what the deployment says it has, and `dueBefore` the time up to which retention may have removed entries. */
  finish(head?: JournalHead, dueBefore?: number): void {
    const [start, saved] = [this.#start.sequence, this.#saved];
    const longest = Math.max(head?.sequence ?? 0, saved?.head.sequence ?? 0);
    if (this.#last.sequence < longest)
      this.faults.push(
        `it ends at entry ${this.#last.sequence}, and once had ${longest}: its tail was cut off`,
      );
    if (saved && saved.head.sequence > 0 && start > saved.head.sequence) {
      this.faults.push(
        `entries up to ${start} are gone, past the saved head at ${saved.head.sequence}, so nothing ties the rest to it; verify more often than the retention`,
      );
    }
    if (
      start > (saved?.start ?? 0) &&
      dueBefore !== undefined &&
      !((this.#firstAt ?? Number.NaN) <= dueBefore)
    )
      this.faults.push(`entries up to ${start} were removed before the retention allowed it`);
  }

  #compare({ sequence, hash }: JournalHead): void {
    if (sequence === this.#saved?.head.sequence && hash !== this.#saved.head.hash)
      this.faults.push(
        `entry ${sequence} is not the one that was saved as its head: the chain was rewritten`,
      );
  }
}

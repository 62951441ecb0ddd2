import { healthFault } from "../../core/link/health.ts";
import type { FolderTicket, SetAsideCause } from "../../core/link/ticket.ts";
import type { Item } from "../key-source.ts";
import type { ImportRecord } from "../record/import-record.ts";
import type { Claim, LinkRecord, Progress } from "../record/link-record.ts";
import { MARK_REACH_BYTES } from "../record/marks.ts";
import { type KeyFile, readPart } from "./key-files.ts";

const SEAM_BYTES = 64;

/** The file is not as the scan found it, or its key waits for an operator. */
export type Postponed = "changed" | "held";

/** Takes blocks out of files. Key is on the record before it goes anywhere. */
export class Importer {
  readonly #record: ImportRecord;
  readonly #link: LinkRecord;
  #progress: Map<string, Progress>;

  constructor(record: ImportRecord, link: LinkRecord) {
    this.#record = record;
    this.#link = link;
    this.#progress = link.files();
  }

  /** One durable write for all the blocks that `change` takes. */
  commit<T>(change: () => T): T {
    try {
      return this.#record.commit(change);
    } catch (error) {
      this.#progress = this.#link.files();
      throw error;
    }
  }

  /** Where reading goes on: past what was read, unless another file has taken the name. */
  doneBytes(file: KeyFile): number {
    const progress = this.#progress.get(file.name);
    if (!progress) return 0;
    if (progress.stamp === file.stamp) return progress.doneBytes;
    const same = this.#seamAt(file, progress.doneBytes) === progress.seam;
    return this.advance(file, same ? progress.doneBytes : 0);
  }

  advance(file: KeyFile, doneBytes: number): number {
    const progress = { stamp: file.stamp, doneBytes, seam: this.#seamAt(file, doneBytes) };
    this.#link.setProgress(file.name, progress);
    this.#progress.set(file.name, progress);
    return doneBytes;
  }

  forgetAllBut(present: ReadonlySet<string>): void {
    for (const name of this.#progress.keys()) {
      if (present.has(name)) continue;
      this.#link.forgetFile(name);
      this.#progress.delete(name);
    }
  }

  /** Whether this part of a file may date from before the record was lost. */
  isHeld(file: KeyFile, offset: number, lengthBytes = 2 * MARK_REACH_BYTES): boolean {
    const { holdBefore } = this.#record;
    if (holdBefore === null) return false;
    return (
      file.writtenAt < holdBefore ||
      this.#record.isHeld(this.#record.marks(readPart(file, offset, lengthBytes)))
    );
  }

  /** `block` is given at the second end. */
  take(file: KeyFile, ticket: FolderTicket, block?: number): Item | SetAsideCause | Postponed {
    const { offset, lengthBytes } = ticket;
    // With a margin on each side, a file's marks are the same wherever its blocks are cut.
    const before = Math.min(offset, MARK_REACH_BYTES);
    const extended = readPart(file, offset - before, before + lengthBytes + MARK_REACH_BYTES);
    const bytes = extended.subarray(before, before + lengthBytes);
    if (bytes.length < lengthBytes) return "changed";
    if (this.isHeld(file, offset, extended.length - before)) return "held";
    // Marks past the block show an old stretch that begins near its end.
    const marks = this.#record.marks(extended).filter(({ position }) => position >= before);
    const fault = this.#record.isImported(marks) ? "already_imported" : healthFault(bytes);
    if (fault) return fault;
    this.#record.noteImported(marks.filter(({ position }) => position < before + lengthBytes));
    const claim = { ticket, block, digest: this.#record.digest(bytes) };
    const serial = this.#link.takeSerials(1);
    this.#link.claim(serial, claim);
    return itemFor(serial, claim, bytes);
  }

  /** A claimed block again, if its file still holds it. */
  reread(file: KeyFile, claim: Claim & { serial: number }): Item | undefined {
    const bytes = readPart(file, claim.ticket.offset, claim.ticket.lengthBytes);
    return this.#record.digest(bytes) === claim.digest ? itemFor(claim.serial, claim, bytes) : undefined;
  }

  #seamAt(file: KeyFile, offset: number): string {
    const start = Math.max(0, offset - SEAM_BYTES);
    return this.#record.digest(readPart(file, start, offset - start));
  }
}

function itemFor(serial: number, { ticket, block }: Claim, bytes: Uint8Array): Item {
  return {
    serial,
    finding:
      block === undefined ? { kind: "block", ticket, bytes } : { kind: "copy", block, bytes, gaps: [] },
  };
}

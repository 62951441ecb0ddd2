import { rmSync } from "node:fs";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { MAX_BLOCK_BYTES, MAX_LISTED_FILES } from "../../core/limits.ts";
import {
  describeTicket,
  type FolderTicket,
  type Listing,
  type SetAsideCause,
} from "../../core/link/ticket.ts";
import { messageOf } from "../../core/refusal.ts";
import type { Finding } from "../../core/tunnel/protocol.ts";
import type { FolderSettings } from "../bridge-file.ts";
import { errorCode } from "../files.ts";
import type { DrawWork, Item, KeySource, MatchWork, Yield } from "../key-source.ts";
import type { ImportRecord } from "../record/import-record.ts";
import type { LinkRecord } from "../record/link-record.ts";
import { MARK_REACH_BYTES } from "../record/marks.ts";
import { Importer } from "./importer.ts";
import { describeFile, type KeyFile, listKeyFiles } from "./key-files.ts";
import { FolderWatcher, type Scan } from "./watcher.ts";

const SMALL_BLOCK_BYTES = 16 * 1024;
const BYTES_PER_FEED = 512 * 1024;
const ITEMS_PER_FEED = 32;
/** How long the second end waits for a file that it had listed, and that has since gone or shrunk. */
const MISSING_FILE_MS = 10_000;
const HELD = "old key files are held back, because the import record was lost; see `keyhop release --help`";

/** What one look at the folder has found so far. */
interface Round {
  readonly items: Item[];
  readBytes: number;
}

/** A folder of raw key files. The first end cuts blocks; the second reads the same ranges. */
export class FolderSource implements KeySource {
  fault: string | null = null;
  listing: Listing | undefined;

  readonly #settings: FolderSettings;
  readonly #link: LinkRecord;
  readonly #isLocal: boolean;
  readonly #importer: Importer;
  readonly #watcher: FolderWatcher;
  #scan: Scan = { settled: new Map(), present: new Set() };
  /** Files that cannot be read for now, and why. Each new scan tries them again. */
  readonly #troubles = new Map<string, string>();
  /** Files of which a block went to the pool, and that may now be finished. */
  readonly #drawnFrom = new Map<string, KeyFile>();
  #missingSince = new Map<number, number>();

  constructor(
    settings: FolderSettings,
    record: ImportRecord,
    link: LinkRecord,
    isLocal: boolean,
    onChange: () => void,
  ) {
    this.#settings = settings;
    this.#link = link;
    this.#isLocal = isLocal;
    this.#importer = new Importer(record, link);
    this.#watcher = new FolderWatcher(settings, onChange);
  }

  async recover(): Promise<Item[]> {
    const files = new Map((await listKeyFiles(this.#settings)).map((file) => [file.name, file]));
    return this.#link.claims().flatMap((claim) => {
      const file = files.get(claim.ticket.name);
      if (!file) return [];
      this.#drawnFrom.set(file.name, file);
      return this.#guarded(file, () => this.#importer.reread(file, claim)) ?? [];
    });
  }

  draw(work: DrawWork, farListing: Listing | undefined): Promise<Yield> {
    const farBytes = new Map(farListing?.files.map(({ name, lengthBytes }) => [name, lengthBytes]));
    const credit = { bytes: work.creditBytes, blocks: work.creditBlocks };
    return this.#round((round) => {
      for (const file of this.#scan.settled.values()) {
        const endBytes = this.#isLocal
          ? file.lengthBytes
          : Math.min(file.lengthBytes, farBytes.get(file.name) ?? 0);
        if (hasRoom(round)) this.#guarded(file, () => this.#cut(file, endBytes, credit, round));
      }
      return undefined;
    });
  }

  match({ wanted }: MatchWork): Promise<Yield> {
    const now = Date.now();
    this.#missingSince = new Map(wanted.map(({ block }) => [block, this.#missingSince.get(block) ?? now]));
    return this.#round((round) => {
      for (const { block, ticket } of wanted) {
        if (!hasRoom(round)) break;
        const outcome = ticket.source === "folder" ? this.#copy(block, ticket, round) : "unavailable";
        const overdue =
          now - (this.#missingSince.get(block) ?? now) > MISSING_FILE_MS + this.#settings.settle_ms;
        const cause = outcome === "later" ? overdue && "unavailable" : outcome;
        if (cause) this.#report(round, { kind: "no_copy", block, cause });
      }
      this.listing = this.#list();
      return wanted.length > 0 ? 1000 : undefined;
    });
  }

  async delivered(): Promise<void> {
    this.#link.clearClaims();
    if (this.#settings.delete_after_import) {
      for (const file of this.#drawnFrom.values()) this.#guarded(file, () => this.#deleteIfFinished(file));
    }
    this.#drawnFrom.clear();
  }

  async close(): Promise<void> {
    this.#watcher.close();
  }

  async #round(look: (round: Round) => number | undefined): Promise<Yield> {
    // The work below is synchronous, so the tunnel gets its turn first.
    await setImmediate();
    const scan = await this.#watcher
      .scan()
      .catch((error) => `the key folder cannot be read: ${messageOf(error)}`);
    if (typeof scan === "string") {
      this.fault = scan;
      return { items: [] };
    }
    const round: Round = { items: [], readBytes: 0 };
    const retryInMs = this.#importer.commit(() => {
      if (scan !== this.#scan) {
        this.#scan = scan;
        this.#troubles.clear();
        this.#importer.forgetAllBut(scan.present);
      }
      return look(round);
    });
    this.fault = this.#troubles.values().next().value ?? null;
    return { items: round.items, retryInMs };
  }

  #cut(file: KeyFile, endBytes: number, credit: { bytes: number; blocks: number }, round: Round): void {
    let offset = this.#importer.doneBytes(file);
    if (offset === 0 && file.lengthBytes > 0 && file.lengthBytes < MARK_REACH_BYTES) {
      this.#troubles.set(
        file.name,
        `${file.name} is too short to use: a key file needs ${MARK_REACH_BYTES} bytes`,
      );
    }
    while (hasRoom(round) && credit.blocks > 0) {
      const lengthBytes = blockLength(endBytes, offset, credit.bytes);
      if (lengthBytes < MARK_REACH_BYTES) return;
      const ticket: FolderTicket = { source: "folder", name: file.name, offset, lengthBytes };
      const outcome = this.#take(file, ticket, round);
      if (outcome === "later") return;
      if (outcome) {
        this.#report(round, {
          kind: "set_aside",
          cause: outcome,
          lengthBytes,
          origin: describeTicket(ticket),
        });
      } else {
        credit.bytes -= lengthBytes;
        credit.blocks--;
      }
      // An old stretch may end just past its block, too briefly to be known again.
      const skipped = outcome === "already_imported" ? MARK_REACH_BYTES : 0;
      offset = this.#importer.advance(file, Math.min(offset + lengthBytes + skipped, file.lengthBytes));
    }
  }

  /** The ticket's name is only looked up among the scanned files, so it can reach no other path. */
  #copy(block: number, ticket: FolderTicket, round: Round): SetAsideCause | "later" | undefined {
    const file = this.#scan.settled.get(ticket.name);
    if (ticket.lengthBytes < MARK_REACH_BYTES) return "too_short";
    const attempt = (found: KeyFile): { outcome: SetAsideCause | "later" | undefined } => {
      const doneBytes = this.#importer.doneBytes(found);
      const outcome = this.#take(found, ticket, round, block);
      if (outcome !== "later")
        this.#importer.advance(found, Math.max(doneBytes, ticket.offset + ticket.lengthBytes));
      return { outcome };
    };
    const attempted = file && this.#guarded(file, () => attempt(file));
    return attempted ? attempted.outcome : "later";
  }

  /** Gives nothing if the block was taken. */
  #take(
    file: KeyFile,
    ticket: FolderTicket,
    round: Round,
    block?: number,
  ): SetAsideCause | "later" | undefined {
    const outcome = this.#importer.take(file, ticket, block);
    if (outcome === "held") this.#troubles.set(file.name, HELD);
    if (outcome === "held" || outcome === "changed") return "later";
    round.readBytes += ticket.lengthBytes;
    if (typeof outcome === "string") return outcome;
    round.items.push(outcome);
    this.#drawnFrom.set(file.name, file);
    return undefined;
  }

  /** The newest files with key left. A file that is held back is left out, so the far end spares its copy. */
  #list(): Listing {
    const hasKey = (file: KeyFile): boolean => {
      const doneBytes = this.#importer.doneBytes(file);
      if (file.lengthBytes - doneBytes < MARK_REACH_BYTES) return false;
      if (!this.#importer.isHeld(file, doneBytes)) return true;
      this.#troubles.set(file.name, HELD);
      return false;
    };
    const files = [...this.#scan.settled.values()]
      .filter((file) => this.#guarded(file, () => hasKey(file)))
      .sort((a, b) => b.writtenAt - a.writtenAt)
      .slice(0, MAX_LISTED_FILES)
      .map(({ name, lengthBytes }) => ({ name, lengthBytes }));
    return { id: files.length > 0 ? sha256Hex(JSON.stringify(files)) : "", files };
  }

  #report(round: Round, finding: Finding): void {
    round.items.push({ serial: this.#link.takeSerials(1), finding });
  }

  #deleteIfFinished(file: KeyFile): void {
    const unchanged = describeFile(file.name, join(this.#settings.path, file.name))?.stamp === file.stamp;
    if (unchanged && file.lengthBytes - this.#importer.doneBytes(file) < MARK_REACH_BYTES) rmSync(file.path);
  }

  /** One file that cannot be read does not stop the others. A fault of the record stops everything. */
  #guarded<T>(file: KeyFile, action: () => T): T | undefined {
    if (this.#troubles.has(file.name)) return undefined;
    try {
      return action();
    } catch (error) {
      if (!(error as NodeJS.ErrnoException).syscall) throw error;
      if (errorCode(error) !== "ENOENT") this.#troubles.set(file.name, `${file.name}: ${errorCode(error)}`);
      return undefined;
    }
  }
}

function hasRoom({ items, readBytes }: Round): boolean {
  return items.length < ITEMS_PER_FEED && readBytes < BYTES_PER_FEED;
}

/** Large files get large blocks. A block takes in a tail that is too short to stand alone. */
function blockLength(endBytes: number, offset: number, creditBytes: number): number {
  const usualBytes = Math.min(MAX_BLOCK_BYTES / 2, Math.max(SMALL_BLOCK_BYTES, endBytes / 256));
  const lengthBytes = Math.floor(Math.min(usualBytes, creditBytes) / 32) * 32;
  const restBytes = endBytes - offset;
  return lengthBytes >= MARK_REACH_BYTES && restBytes < lengthBytes + MARK_REACH_BYTES
    ? restBytes
    : lengthBytes;
}

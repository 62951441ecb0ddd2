import { type FSWatcher, watch } from "node:fs";
import type { FolderSettings } from "../bridge-file.ts";
import { type KeyFile, listKeyFiles } from "./key-files.ts";

/** For what raises no event: network shares, a link's target, a folder that was replaced. */
const RESCAN_MS = 3000;
const EVENT_DELAY_MS = 50;

export interface Scan {
  /** Files that have not changed for the settling time. */
  readonly settled: ReadonlyMap<string, KeyFile>;
  readonly present: ReadonlySet<string>;
}

/**
 * Says which files of a folder are ready. Events only prompt a look, so it does not matter whether
 * a file is written in place, renamed, linked or copied.
 */
export class FolderWatcher {
  readonly #settings: FolderSettings;
  readonly #onChange: () => void;
  #events: FSWatcher | undefined;
  #timer: NodeJS.Timeout | undefined;
  #dueAt = 0;
  #closed = false;
  #scan: Scan | undefined;
  #firstSeen = new Map<string, { stamp: string; at: number }>();

  constructor(settings: FolderSettings, onChange: () => void) {
    this.#settings = settings;
    this.#onChange = onChange;
  }

  /** The same object until the folder has been looked at again. */
  async scan(): Promise<Scan> {
    if (this.#scan && performance.now() < this.#dueAt) return this.#scan;
    this.#scan = undefined;
    this.#dueAt = Number.POSITIVE_INFINITY;
    this.#lookAgainIn(RESCAN_MS);
    this.#listen();

    const files = await listKeyFiles(this.#settings);
    const now = performance.now();
    const firstSeen = new Map<string, { stamp: string; at: number }>();
    const settled = new Map<string, KeyFile>();
    for (const file of files) {
      const known = this.#firstSeen.get(file.name);
      const at = known?.stamp === file.stamp ? known.at : now;
      firstSeen.set(file.name, { stamp: file.stamp, at });
      const waitMs = at + this.#settings.settle_ms - now;
      if (waitMs <= 0) settled.set(file.name, file);
      else this.#lookAgainIn(waitMs);
    }
    this.#firstSeen = firstSeen;
    this.#scan = { settled, present: new Set(firstSeen.keys()) };
    return this.#scan;
  }

  close(): void {
    this.#closed = true;
    this.#events?.close();
    clearTimeout(this.#timer);
  }

  #lookAgainIn(delayMs: number): void {
    if (this.#closed || performance.now() + delayMs >= this.#dueAt) return;
    this.#dueAt = performance.now() + delayMs;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#dueAt = 0;
      this.#onChange();
    }, delayMs);
  }

  /** Anew for each scan, since a watch stays with a folder that has been moved away. */
  #listen(): void {
    const previous = this.#events;
    try {
      const prompt = (): void => this.#lookAgainIn(EVENT_DELAY_MS);
      this.#events = this.#closed ? undefined : watch(this.#settings.path, prompt).on("error", prompt);
    } catch {
      // The regular scan still finds every file, and reports a folder that has gone.
      this.#events = undefined;
    }
    previous?.close();
  }
}

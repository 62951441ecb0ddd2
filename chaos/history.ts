import { openSync, writeSync } from "node:fs";

/** What the clients did and saw, as JSON Lines. The checker knows only this format. */
export class History {
  readonly #descriptor: number;

  constructor(path: string) {
    this.#descriptor = openSync(path, "a");
  }

  note(op: string, facts: object): void {
    writeSync(this.#descriptor, `${JSON.stringify({ op, at: Date.now(), ...facts })}\n`);
  }
}

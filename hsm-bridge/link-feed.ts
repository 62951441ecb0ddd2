import type { Logger } from "pino";
import { Backoff } from "../core/backoff.ts";
import type { Listing } from "../core/link/ticket.ts";
import { isRefusal, messageOf } from "../core/refusal.ts";
import type { Work } from "../core/tunnel/protocol.ts";
import { Doorbell } from "./doorbell.ts";
import type { Item, KeySource } from "./key-source.ts";
import type { CloudChannel } from "./tunnel-client.ts";

const FEED_TIMEOUT_MS = 60_000;

/** The tunnel, once the deployment has welcomed the bridge and named this link. */
export type Line = () => { channel: CloudChannel; recordId: string } | undefined;

/**
 * Moves one link's key from its source to its pool, as far as the pool asks for it.
 * One feed is in flight at a time, and is sent again until the pool has answered it.
 */
export class LinkFeed {
  readonly #link: string;
  readonly #source: KeySource;
  readonly #line: Line;
  readonly #log: Logger;
  readonly #bell = new Doorbell();
  readonly #retries = new Backoff(100, 10_000);
  readonly #running: Promise<void>;
  #stopped = false;
  #recovered = false;
  #unsent: Item[] = [];
  /** Forgotten whenever it may be out of date. */
  #work: Work | undefined;
  #wakes = 0;
  #farListing: Listing | undefined;
  #toldFault: string | null = null;

  constructor(link: string, makeSource: (onChange: () => void) => KeySource, line: Line, log: Logger) {
    this.#link = link;
    this.#source = makeSource(() => this.#bell.ring());
    this.#line = line;
    this.#log = log;
    this.#running = this.#run();
  }

  wake(): void {
    this.#wakes++;
    this.#bell.ring();
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#bell.ring();
    await this.#source.close();
    await this.#running;
  }

  async #run(): Promise<void> {
    for (let heard = 0; !this.#stopped; ) {
      const woken = heard !== this.#wakes;
      heard = this.#wakes;
      try {
        await this.#step(woken);
      } catch (error) {
        if (this.#stopped) return;
        this.#work = undefined;
        this.#log.warn({ cause: messageOf(error) }, "could not feed the pool; trying again");
        await this.#bell.wait(this.#retries.nextMs());
      }
    }
  }

  async #step(woken: boolean): Promise<void> {
    const line = this.#line();
    if (!line) {
      this.#work = undefined;
      return this.#bell.wait();
    }
    if (!this.#recovered) {
      this.#unsent = await this.#source.recover();
      this.#recovered = true;
    }
    const work = woken || !this.#work || this.#hasNews(this.#work) ? await this.#send(line) : this.#work;
    const { items, retryInMs } = await (work.task === "draw"
      ? this.#source.draw(work, this.#farListing)
      : this.#source.match(work));
    this.#retries.reset();
    this.#unsent = items;
    for (const { finding } of items) {
      if (finding.kind === "set_aside") this.#log.warn(finding, "key was set aside");
      if (finding.kind === "no_copy") this.#log.warn(finding, "this end has no good copy of a block");
    }
    if (!this.#hasNews(work)) await this.#bell.wait(retryInMs);
  }

  #hasNews(work: Work): boolean {
    return (
      this.#unsent.length > 0 ||
      this.#source.fault !== this.#toldFault ||
      this.#newListing(work) !== undefined
    );
  }

  #newListing(work: Work | undefined): Listing | undefined {
    const { listing } = this.#source;
    return work?.task === "match" && listing?.id !== work.listingId ? listing : undefined;
  }

  async #send({ channel, recordId }: NonNullable<ReturnType<Line>>): Promise<Work> {
    const { fault } = this.#source;
    const feed = {
      link: this.#link,
      recordId,
      items: this.#unsent,
      fault: fault?.slice(0, 500) ?? null,
      listing: this.#newListing(this.#work),
      listingId: this.#farListing?.id ?? "",
    };
    const work = await channel.call("feed", feed, FEED_TIMEOUT_MS);
    if (isRefusal(work)) throw new Error(work.reason);

    if (fault && fault !== this.#toldFault) this.#log.error({ fault }, "the key source has a fault");
    if (!fault && this.#toldFault) this.#log.info("the key source works again");
    if (work.task === "draw" && work.listing) this.#farListing = work.listing;
    this.#toldFault = fault;
    this.#work = work;
    this.#unsent = [];
    await this.#source.delivered();
    return work;
  }
}

import type { Params } from "../../core/calls.ts";
import { endOf } from "../../core/link/link.ts";
import { quote, type Refusal, refuse } from "../../core/refusal.ts";
import type { CLOUD_METHODS, Feed, Welcome, Work } from "../../core/tunnel/protocol.ts";
import { poolAt } from "../addresses.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import type { Cell, Store } from "../storage/store.ts";

/** Passes what a bridge brings to its node's pools. The node comes from the certificate, so it can feed no others. */
export class Feeds {
  readonly #env: Env;
  /** The bridge's import record is remembered here, so that the bridge can tell when it has lost it. */
  readonly #recordId: Cell<string | null>;

  constructor(env: Env, store: Store) {
    this.#env = env;
    this.#recordId = store.cell<string | null>("record", null);
  }

  async welcome(
    node: string,
    { recordId, succeeds }: Params<typeof CLOUD_METHODS, "hello">,
  ): Promise<Welcome> {
    const network = await currentNetwork(this.#env);
    const known = this.#recordId.value;
    if (known === null || known === succeeds) this.#recordId.set(recordId);
    const links = network.linksAt(node).map(async (link) => {
      const end = endOf(link, node);
      return { link: link.name, lastSerial: await poolAt(this.#env, end).lastSerial(end, recordId) };
    });
    return { node, recordId: this.#recordId.value as string, links: await Promise.all(links) };
  }

  async pass(node: string, feed: Feed): Promise<Work | Refusal> {
    const network = await currentNetwork(this.#env);
    if (feed.recordId !== this.#recordId.value)
      return refuse("conflict", "that import record has been replaced");
    const link = network.linkAt(node, feed.link);
    if (!link) return refuse("not_found", `the node ${quote(node)} has no link ${quote(feed.link)}`);
    const end = endOf(link, node);
    return poolAt(this.#env, end).feed(end, link.capacityBytes, feed);
  }
}

import type { Params, Result } from "../core/calls.ts";
import { MAX_PEER_BODY_BYTES } from "../core/limits.ts";
import { messageOf, refuse } from "../core/refusal.ts";
import type { BRIDGE_METHODS } from "../core/tunnel/protocol.ts";
import type { Server } from "./config.ts";
import { HttpsCalls } from "./https-calls.ts";

/** The other vendors' KMEs that this bridge may call. The cloud side chooses a path, and never an origin. */
export class Peers {
  readonly #lines: Map<string, { origin: string; calls: HttpsCalls }>;

  constructor(servers: ReadonlyMap<string, Server>) {
    this.#lines = new Map(
      [...servers].map(([name, { url, tls }]) => [
        name,
        { origin: new URL(url).origin, calls: new HttpsCalls(tls) },
      ]),
    );
  }

  async call({
    name,
    url,
    body,
    timeoutMs,
  }: Params<typeof BRIDGE_METHODS, "peer">): Promise<Result<typeof BRIDGE_METHODS, "peer">> {
    const line = this.#lines.get(name);
    if (!line) return refuse("misconfigured", "the bridge file has no [peers] entry for it");
    const asked = URL.parse(url);
    if (asked?.origin !== line.origin)
      return refuse("misconfigured", "the bridge file has another url for it than the network file");
    try {
      const answer = await line.calls.send({
        url: line.origin + asked.pathname + asked.search,
        headers: { "Content-Type": "application/json; charset=UTF-8" },
        body,
        timeoutMs,
        maxAnswerBytes: MAX_PEER_BODY_BYTES,
      });
      return { status: answer.status, body: answer.body.toString() };
    } catch (error) {
      return refuse("unreachable", messageOf(error));
    }
  }

  close(): void {
    for (const { calls } of this.#lines.values()) calls.close();
  }
}

import type { Params } from "../core/calls.ts";
import { isRecord, parseJson } from "../core/json.ts";
import { MAX_CALL_BYTES } from "../core/limits.ts";
import { NEIGHBOUR_PATH } from "../core/neighbour/protocol.ts";
import { isRefusal, messageOf, quote, type Refusal, refuse } from "../core/refusal.ts";
import type { BRIDGE_METHODS } from "../core/tunnel/protocol.ts";
import type { Server } from "./config.ts";
import { HttpsCalls } from "./https-calls.ts";

/** The other deployments that this bridge may call. The cloud side names one, and never gives an address. */
export class Neighbours {
  readonly #lines: Map<string, { url: string; calls: HttpsCalls }>;

  constructor(servers: ReadonlyMap<string, Server>) {
    this.#lines = new Map(
      [...servers].map(([name, { url, tls }]) => [name, { url, calls: new HttpsCalls(tls) }]),
    );
  }

  async call({
    name,
    method,
    body,
    timeoutMs,
  }: Params<typeof BRIDGE_METHODS, "neighbour">): Promise<Uint8Array | Refusal> {
    const line = this.#lines.get(name);
    if (!line)
      return refuse(
        "misconfigured",
        "the bridge file has no [neighbours] entry for it (a demo adds one when the other demo runs)",
      );
    try {
      const answer = await line.calls.send({
        url: line.url.replace(/\/*$/, `${NEIGHBOUR_PATH}/${method}`),
        headers: { "Content-Type": "application/cbor" },
        body,
        timeoutMs,
        maxAnswerBytes: MAX_CALL_BYTES,
      });
      if (answer.status === 200) return answer.body;
      return refuse("unreachable", `it answered HTTP ${answer.status}${messageIn(answer.body)}`);
    } catch (error) {
      return refuse("unreachable", messageOf(error));
    }
  }

  close(): void {
    for (const { calls } of this.#lines.values()) calls.close();
  }
}

function messageIn(body: Buffer): string {
  const json = parseJson(body.toString());
  const message = !isRefusal(json) && isRecord(json.value) && json.value.message;
  return typeof message === "string" ? `, ${quote(message)}` : "";
}

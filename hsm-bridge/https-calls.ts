import type { AgentOptions } from "node:https";
import { Agent, request } from "node:https";
import { causeOf } from "./proxy.ts";

export interface Outgoing {
  readonly url: string;
  readonly headers: Readonly<Record<string, string>>;
  /** Makes it a POST. */
  readonly body?: string | Uint8Array;
  readonly timeoutMs: number;
  readonly maxAnswerBytes: number;
}

/** Calls to one server that the bridge file names. It follows no redirect, and sends nothing twice. */
export class HttpsCalls {
  readonly #agent: Agent;
  readonly #closing = new AbortController();

  constructor(tls: AgentOptions) {
    // A resumed session skips the check of the server's name and fingerprint.
    this.#agent = new Agent({ ...tls, keepAlive: true, timeout: 2000, maxCachedSessions: 0 });
  }

  /** Rejects with a message that is fit for a log. */
  send({
    url,
    headers,
    body,
    timeoutMs,
    maxAnswerBytes,
  }: Outgoing): Promise<{ status: number; body: Buffer }> {
    const signal = AbortSignal.any([this.#closing.signal, AbortSignal.timeout(timeoutMs)]);
    const options = { agent: this.#agent, method: body === undefined ? "GET" : "POST", headers, signal };
    return new Promise((resolve, reject) => {
      const fail = (error: Error): void =>
        reject(new Error(signal.aborted ? `no answer in ${timeoutMs} ms` : causeOf(error)));
      const outgoing = request(url, options, (response) => {
        const chunks: Buffer[] = [];
        let lengthBytes = 0;
        response.on("error", fail).on("data", (chunk: Buffer) => {
          lengthBytes += chunk.length;
          if (lengthBytes > maxAnswerBytes) outgoing.destroy(new Error("its answer is too large"));
          else chunks.push(chunk);
        });
        response.on("end", () => resolve({ status: response.statusCode ?? 0, body: Buffer.concat(chunks) }));
      });
      outgoing.on("error", fail).end(body);
    });
  }

  close(): void {
    this.#closing.abort();
    this.#agent.destroy();
  }
}

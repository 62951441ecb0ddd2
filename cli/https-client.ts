import { Agent, type Dispatcher, ProxyAgent } from "undici";
import { messageOf } from "../core/refusal.ts";
import { readCertificates } from "../hsm-bridge/client-tls.ts";
import { OperatorError, readTextFile } from "../hsm-bridge/files.ts";
import { causeOf, proxyFor } from "../hsm-bridge/proxy.ts";
import { isLoopback } from "./host-name.ts";
import { printable } from "./output.ts";
import type { Credentials } from "./pki.ts";

export interface Server {
  readonly url: string;
  /** The path of its CA's certificate, if that is private. */
  readonly ca?: string;
}

export function proxyOf(url: string): string | undefined {
  const parsed = URL.parse(url);
  if (parsed?.protocol !== "https:") throw new OperatorError("the deployment's URL must begin with https://");
  return isLoopback(parsed.hostname) ? undefined : proxyFor(url, process.env);
}

/** The server said no. */
export class HttpRefusal extends OperatorError {
  readonly status: number;

  constructor(status: number, message: string) {
    super(`${message} (HTTP ${status})`);
    this.status = status;
  }
}

/** Calls a deployment's JSON routes, as an operator, an SAE, a signer or anyone. */
export class JsonClient {
  readonly #origin: string;
  readonly #agent: Dispatcher;
  readonly #headers: Record<string, string> = { "content-type": "application/json" };

  constructor({ url, ca }: Server, caller: { token?: string } | Credentials = {}) {
    const proxy = proxyOf(url);
    this.#origin = new URL(url).origin;
    if ("token" in caller && caller.token) this.#headers.authorization = `Bearer ${caller.token}`;
    const identity =
      "cert" in caller ? { cert: readCertificates(caller.cert), key: readTextFile(caller.key) } : {};
    const connect = { ca: ca && readCertificates(ca), rejectUnauthorized: true, ...identity };
    this.#agent = proxy ? new ProxyAgent({ uri: proxy, requestTls: connect }) : new Agent({ connect });
  }

  /** A POST if there is a body. */
  async call(path: string, body?: unknown, method = body ? "POST" : "GET"): Promise<unknown> {
    const request = { origin: this.#origin, path, headers: this.#headers, method };
    const response = await this.#agent
      .request({ ...request, body: body ? JSON.stringify(body) : null })
      .catch((error) => {
        const fix = /certificate/.test(messageOf(error))
          ? "name its CA with --ca"
          : "check that it is running there";
        throw new OperatorError(`${this.#origin} cannot be reached: ${causeOf(error)}; ${fix}`);
      });
    const answer = (await response.body.json().catch(() => undefined)) as
      | { message?: string; error?: string }
      | undefined;
    if (response.statusCode === 200 && answer) return answer;
    throw new HttpRefusal(
      response.statusCode,
      `${answer?.message ?? answer?.error ?? `${this.#origin} does not answer as Keyhop does`}`
        .split("\n")
        .map(printable)
        .join("\n"),
    );
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }
}

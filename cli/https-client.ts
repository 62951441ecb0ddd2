import { readFileSync } from "node:fs";
import { Agent } from "undici";
import { messageOf } from "../core/refusal.ts";
import { readCertificates } from "../hsm-bridge/client-tls.ts";
import { errorCode, OperatorError } from "../hsm-bridge/files.ts";
import type { Credentials } from "./pki.ts";

export interface Server {
  readonly url: string;
  /** The path of its CA's certificate, if that is private. */
  readonly ca?: string;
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
  readonly #agent: Agent;
  readonly #headers: Record<string, string> = { "content-type": "application/json" };

  constructor({ url, ca }: Server, caller: { token?: string } | Credentials = {}) {
    const parsed = URL.parse(url);
    if (parsed?.protocol !== "https:")
      throw new OperatorError("the deployment's URL must begin with https://");
    this.#origin = parsed.origin;
    if ("token" in caller && caller.token) this.#headers.authorization = `Bearer ${caller.token}`;
    const identity =
      "cert" in caller ? { cert: readFileSync(caller.cert), key: readFileSync(caller.key) } : {};
    this.#agent = new Agent({
      connect: { ca: ca && readCertificates(ca), rejectUnauthorized: true, ...identity },
    });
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
        throw new OperatorError(
          `${this.#origin} cannot be reached: ${messageOf(error) || errorCode(error)}; ${fix}`,
        );
      });
    const answer = (await response.body.json().catch(() => undefined)) as
      | { message?: string; error?: string }
      | undefined;
    if (response.statusCode === 200 && answer) return answer;
    throw new HttpRefusal(
      response.statusCode,
      answer?.message ?? answer?.error ?? `${this.#origin} does not answer as Keyhop does`,
    );
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }
}

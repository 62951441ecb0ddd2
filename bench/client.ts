/** A keep-alive HTTPS client that does next to nothing, so that the server is what gets measured. */

import { readFileSync } from "node:fs";
import { type ConnectionOptions, connect, createSecureContext, type TLSSocket } from "node:tls";
import type { Server } from "../cli/https-client.ts";
import { HttpRefusal } from "../cli/https-client.ts";
import type { Credentials } from "../cli/pki.ts";

/** Under the 75 s after which the front closes a connection. */
const IDLE_MS = 60_000;

export class LeanClient {
  readonly #options: ConnectionOptions;
  readonly #headers: string;
  readonly #all = new Set<TLSSocket>();
  #idle: TLSSocket[] = [];

  constructor({ url, ca = "" }: Server, { cert, key, token }: Partial<Credentials> & { token?: string }) {
    const { host, port } = new URL(url);
    const secureContext = createSecureContext({
      ca: readFileSync(ca),
      cert: cert && readFileSync(cert),
      key: key && readFileSync(key),
    });
    this.#options = { host: "127.0.0.1", port: Number(port), servername: "localhost", secureContext };
    this.#headers = `Host: ${host}\r\nContent-Type: application/json\r\n${token ? `Authorization: Bearer ${token}\r\n` : ""}`;
  }

  /** A POST if there is a body, which must be ASCII. Gives the answer's text, and throws for any status but 200. */
  send(path: string, body = ""): Promise<string> {
    const socket = this.#idle.pop() ?? this.#connect();
    socket.write(
      `${body ? "POST" : "GET"} ${path} HTTP/1.1\r\n${this.#headers}Content-Length: ${body.length}\r\n\r\n${body}`,
    );
    return new Promise((done, failed) => {
      let [text, start, end] = ["", 0, Number.POSITIVE_INFINITY];
      const onData = (chunk: string): void => {
        text += chunk;
        if (start === 0 && text.includes("\r\n\r\n")) {
          start = text.indexOf("\r\n\r\n") + 4;
          end = start + Number(/^content-length: (\d+)/im.exec(text.slice(0, start))?.[1] ?? 0);
        }
        if (text.length < end) return;
        socket.off("data", onData).off("error", failed);
        this.#idle.push(socket);
        if (text.startsWith("HTTP/1.1 200") && end > start) done(text.slice(start));
        else failed(new HttpRefusal(Number(text.slice(9, 12)), text.slice(start, start + 300)));
      };
      socket.on("data", onData).on("error", failed);
    });
  }

  close(): void {
    for (const socket of this.#all) socket.destroy();
  }

  #connect(): TLSSocket {
    const socket = connect(this.#options).setNoDelay().setEncoding("latin1");
    this.#all.add(socket);
    socket.setTimeout(IDLE_MS, () => socket.destroy(new Error("no answer")));
    return socket
      .on("error", () => undefined)
      .on("close", () => {
        this.#all.delete(socket);
        this.#idle = this.#idle.filter((other) => other !== socket);
      });
  }
}

/** The body of a `dec_keys` for the answer of an `enc_keys`. */
export function redemptionOf(container: string): string {
  return container.replace('"keys"', '"key_IDs"').replace(/,"key":"[^"]*"/g, "");
}

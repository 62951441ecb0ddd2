/** Ends mutual TLS for a self-hosted Worker, and tells it of the client as Cloudflare's edge would. */
import { constants } from "node:crypto";
import { readFileSync } from "node:fs";
import type { IncomingMessage, ServerResponse } from "node:http";
import { createServer } from "node:https";
import { connect } from "node:net";
import type { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { Pool } from "undici";
import { MAX_CONFIG_BYTES } from "../../core/limits.ts";
import { type Listener, listenOnLoopback } from "../listen.ts";
import type { Credentials } from "../pki.ts";
import type { Runtime } from "./runtime.ts";
import { tlsClientAuthOf } from "./tls-client-auth.ts";

/** The largest body that any route takes. The Worker holds each route to its own limit. */
const MAX_FRONT_BODY_BYTES = 2 * MAX_CONFIG_BYTES;
/** Room for 1,024 key IDs in a URL. */
const MAX_HEAD_BYTES = 48 * 1024;
const CF_HEADER = "MF-CF-Blob";
/** Headers of one hop, and those by which a caller could speak to workerd itself. */
const NOT_FORWARDED =
  /^(mf-.*|cf-connecting-ip|connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|expect|content-length|accept-encoding)$/i;
const NOT_RETURNED = ["connection", "keep-alive", "transfer-encoding"];

export async function startFront(runtime: Runtime, server: Credentials, port: number): Promise<Listener> {
  const front = new Front(runtime);
  const https = createServer({
    cert: readFileSync(server.cert),
    key: readFileSync(server.key),
    minVersion: "TLSv1.2",
    // The handshake proves that the client holds its key. The Worker decides whom to trust.
    requestCert: true,
    rejectUnauthorized: false,
    // A resumed session forgets the client's intermediates, and renegotiation changes its identity.
    secureOptions: constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION,
    maxHeaderSize: MAX_HEAD_BYTES,
    handshakeTimeout: 10_000,
    requestTimeout: 30_000,
    keepAliveTimeout: 75_000,
    headersTimeout: 20_000,
    shouldUpgradeCallback: (request: IncomingMessage) =>
      request.headers.upgrade?.toLowerCase() === "websocket",
  });
  https.on("request", (request, response) => front.request(request, response));
  https.on("upgrade", (request, socket, head) => front.upgrade(request, socket, head));
  https.on("clientError", refuseUnreadable);
  const listener = await listenOnLoopback(https, port);
  return { url: listener.url, close: () => listener.close().then(() => front.close()) };
}

class Front {
  readonly #runtime: Runtime;
  readonly #cfBySocket = new WeakMap<TLSSocket, string>();
  #upstream: { url: URL; pool: Pool } | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  request(request: IncomingMessage, response: ServerResponse): void {
    if (!request.url?.startsWith("/")) {
      answer(response, 400, "bad_request", "the request's target must be a path");
      return;
    }
    const chunks: Buffer[] = [];
    let lengthBytes = 0;
    const refuseIfLarger = (bytes: number): boolean => {
      if (bytes <= MAX_FRONT_BODY_BYTES) return false;
      answer(
        response,
        400,
        "too_large",
        `the body is larger than any route takes (${MAX_FRONT_BODY_BYTES} bytes)`,
      );
      return true;
    };
    if (refuseIfLarger(Number(request.headers["content-length"] ?? 0))) return;
    request.on("data", (chunk: Buffer) => {
      lengthBytes += chunk.length;
      if (!refuseIfLarger(lengthBytes)) chunks.push(chunk);
    });
    request.on("end", () => {
      if (!response.headersSent)
        this.#forward(request, lengthBytes > 0 ? Buffer.concat(chunks) : null, response);
    });
  }

  /** After the upgrade the bytes go straight through. They carry no secret, so they can start no request. */
  upgrade(request: IncomingMessage, client: Duplex, head: Buffer): void {
    const { hostname, port } = this.#runtime.url;
    const headers = [...this.#headersFor(request), "Connection", "Upgrade", "Upgrade", "websocket"];
    const lines = headers.flatMap((name, i) => (i % 2 === 0 ? [`${name}: ${headers[i + 1]}\r\n`] : []));
    const upstream = connect({ host: hostname, port: Number(port), noDelay: true });
    upstream.write(`GET ${request.url} HTTP/1.1\r\n${lines.join("")}\r\n`, "latin1");
    upstream.write(head);
    client.on("error", () => upstream.destroy()).on("close", () => upstream.destroy());
    upstream.on("error", () => client.destroy());
    client.pipe(upstream).pipe(client);
  }

  async close(): Promise<void> {
    await this.#upstream?.pool.destroy();
  }

  /** Nothing is ever sent twice, since a GET may have spent keys. */
  #forward(request: IncomingMessage, body: Buffer | null, response: ServerResponse): void {
    const { url: path = "/", method = "GET" } = request;
    this.#pool().dispatch(
      { path, method, headers: this.#headersFor(request), body, idempotent: false, reset: false },
      {
        onRequestStart: () => undefined,
        onResponseStart: (_, status, headers) => {
          for (const name of NOT_RETURNED) delete headers[name];
          if (status >= 200) response.writeHead(status, headers);
        },
        onResponseData: (_, chunk) => void response.write(chunk),
        onResponseEnd: () => void response.end(),
        onResponseError: () => {
          if (response.headersSent) response.destroy();
          else answer(response, 503, "unreachable", "the Worker did not answer");
        },
      },
    );
  }

  #pool(): Pool {
    const { url } = this.#runtime;
    if (this.#upstream?.url !== url) {
      void this.#upstream?.pool.destroy();
      // Well under the 5 s after which workerd closes an idle connection.
      this.#upstream = {
        url,
        pool: new Pool(url.origin, { keepAliveTimeout: 2000, keepAliveMaxTimeout: 2000 }),
      };
    }
    return this.#upstream.pool;
  }

  #headersFor({ rawHeaders, socket }: IncomingMessage): string[] {
    const headers = [
      CF_HEADER,
      this.#cfOf(socket as TLSSocket),
      "CF-Connecting-IP",
      socket.remoteAddress ?? "",
    ];
    for (let i = 0; i < rawHeaders.length; i += 2) {
      const [name, value] = [rawHeaders[i] as string, rawHeaders[i + 1] as string];
      if (!NOT_FORWARDED.test(name)) headers.push(name, value);
    }
    return headers;
  }

  #cfOf(socket: TLSSocket): string {
    const known = this.#cfBySocket.get(socket);
    if (known) return known;
    const cf = JSON.stringify({
      frontSecret: this.#runtime.frontSecret,
      tlsVersion: socket.getProtocol(),
      tlsClientAuth: tlsClientAuthOf(socket),
    }).replace(/[^ -~]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
    this.#cfBySocket.set(socket, cf);
    return cf;
  }
}

function refuseUnreadable(error: NodeJS.ErrnoException, socket: Duplex): void {
  if (!socket.writable || !error.code?.startsWith("HPE_")) {
    socket.destroy();
    return;
  }
  const body =
    error.code === "HPE_HEADER_OVERFLOW"
      ? errorBody("too_large", `the URL and headers are larger than ${MAX_HEAD_BYTES} bytes`)
      : errorBody("bad_request", "the request is not valid HTTP");
  const head = `HTTP/1.1 400 Bad Request\r\nContent-Type: application/json\r\nContent-Length: ${body.length}`;
  socket.end(`${head}\r\nConnection: close\r\n\r\n${body}`);
}

function errorBody(code: string, message: string): string {
  return JSON.stringify({ message, details: [{ code }] });
}

function answer(response: ServerResponse, status: number, code: string, message: string): void {
  if (response.headersSent) return;
  response.writeHead(status, { "Content-Type": "application/json", "Cache-Control": "no-store" });
  response.end(errorBody(code, message));
}

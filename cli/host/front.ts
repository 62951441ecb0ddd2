/** Ends mutual TLS for a self-hosted Worker, and tells it of the client as Cloudflare's edge would. */

import { constants, createPrivateKey, X509Certificate } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { createServer } from "node:https";
import type { Socket } from "node:net";
import { connect } from "node:net";
import type { Duplex } from "node:stream";
import type { SecureContextOptions, TLSSocket } from "node:tls";
import { Pool } from "undici";
import { sourceOfAddress } from "../../core/gate/source.ts";
import { MAX_CONFIG_BYTES, MAX_FRONT_CONNECTIONS, MAX_FRONT_REQUESTS } from "../../core/limits.ts";
import { readCertificates } from "../../hsm-bridge/client-tls.ts";
import { OperatorError, readTextFile } from "../../hsm-bridge/files.ts";
import { type Listener, listen } from "../listen.ts";
import type { Credentials } from "../pki.ts";
import { waitFor } from "../waiting.ts";
import { Crowd } from "./crowd.ts";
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

const DRAIN_MS = 10_000;

/** A body counts as one more request for each of these. */
const BYTES_PER_UNIT = 128 * 1024;

type Backend = Pick<Runtime, "url" | "frontSecret">;

export interface RunningFront extends Listener {
  /** Turns new requests away, and waits for those under way. Tunnels stay, since those may need them. */
  drain(): Promise<void>;
  /** Reads the server's certificate again. */
  renew(): void;
}

export function serverIdentity({ cert, key }: Credentials): SecureContextOptions {
  const identity = {
    cert: readCertificates(cert),
    key: readTextFile(key),
    minVersion: "TLSv1.2",
    // A resumed session forgets the client's intermediates, and renegotiation changes its identity.
    secureOptions: constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION,
  } as const;
  try {
    if (new X509Certificate(identity.cert).checkPrivateKey(createPrivateKey(identity.key))) return identity;
  } catch {}
  throw new OperatorError(
    `${key}: it is not the private key of ${cert}; name that one, in PEM form and without a passphrase`,
  );
}

export async function startFront(
  runtime: Backend,
  server: Credentials,
  port: number,
  address?: string,
): Promise<RunningFront> {
  const front = new Front(runtime);
  const connections = new Crowd(MAX_FRONT_CONNECTIONS);
  const https = createServer({
    ...serverIdentity(server),
    // The handshake proves that the client holds its key. The Worker decides whom to trust.
    requestCert: true,
    rejectUnauthorized: false,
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
  https.on("connection", (socket) => {
    const source = sourceOfAddress((socket as Socket).remoteAddress ?? "");
    if (connections.take(source, 1)) socket.once("close", () => connections.giveBack(source, 1));
    else socket.destroy();
  });
  const listener = await listen(https, port, address);
  return {
    url: listener.url,
    drain: () => front.drain(),
    renew: () => https.setSecureContext(serverIdentity(server)),
    close: () => listener.close().then(() => front.close()),
  };
}

class Front {
  readonly #runtime: Backend;
  readonly #cfBySocket = new WeakMap<TLSSocket, string>();
  readonly #requests = new Crowd(MAX_FRONT_REQUESTS);
  #isDraining = false;
  #upstream: { url: URL; pool: Pool } | undefined;

  constructor(runtime: Backend) {
    this.#runtime = runtime;
  }

  request(request: IncomingMessage, response: ServerResponse): void {
    if (!request.url?.startsWith("/")) {
      answer(response, 400, "bad_request", "the request's target must be a path");
      return;
    }
    const source = sourceOfAddress(request.socket.remoteAddress ?? "");
    const chunks: Buffer[] = [];
    let [lengthBytes, units, isForwarded] = [0, 0, false];
    const release = (): void => this.#requests.giveBack(source, units);
    const hasRoomFor = (bytes: number): boolean => {
      const more = Math.max(0, 1 + Math.floor(bytes / BYTES_PER_UNIT) - units);
      if (response.headersSent) return false;
      if (bytes > MAX_FRONT_BODY_BYTES)
        answer(
          response,
          400,
          "too_large",
          `the body is larger than any route takes (${MAX_FRONT_BODY_BYTES} bytes)`,
        );
      else if (this.#isDraining && units === 0)
        answer(response, 503, "unreachable", "the server is stopping");
      else if (more === 0 || this.#requests.take(source, more)) units += more;
      else answer(response, 503, "overloaded", "too many requests are under way");
      return !response.headersSent;
    };
    // A request counts until the Worker has answered it, even if its client has left.
    response.once("close", () => isForwarded || release());
    if (!hasRoomFor(Number(request.headers["content-length"] ?? 0))) return;
    request.on("data", (chunk: Buffer) => {
      lengthBytes += chunk.length;
      if (hasRoomFor(lengthBytes)) chunks.push(chunk);
    });
    request.on("end", () => {
      isForwarded = !response.headersSent && !response.closed;
      if (isForwarded)
        this.#forward(request, lengthBytes > 0 ? Buffer.concat(chunks) : null, response, release);
    });
  }

  async drain(): Promise<void> {
    this.#isDraining = true;
    await waitFor("requests to finish", DRAIN_MS, async () => this.#requests.total === 0).catch(
      () => undefined,
    );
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
  #forward(
    request: IncomingMessage,
    body: Buffer | null,
    response: ServerResponse,
    onDone: () => void,
  ): void {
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
        onResponseEnd: () => {
          response.end();
          onDone();
        },
        onResponseError: () => {
          onDone();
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
  response.writeHead(status, {
    "Content-Type": "application/json",
    "Cache-Control": "no-store",
    ...(status === 503 && { "Retry-After": "1" }),
  });
  response.end(errorBody(code, message));
}

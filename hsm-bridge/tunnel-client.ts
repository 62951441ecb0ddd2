import type { IncomingMessage } from "node:http";
import { Agent } from "node:https";
import { text } from "node:stream/consumers";
import type { Logger } from "pino";
import { WebSocket } from "ws";
import { Backoff } from "../core/backoff.ts";
import type { Handlers } from "../core/calls.ts";
import { MAX_FRAME_BYTES } from "../core/limits.ts";
import { messageOf } from "../core/refusal.ts";
import { Channel } from "../core/tunnel/channel.ts";
import {
  BRIDGE_METHODS,
  CLOUD_METHODS,
  HEARTBEAT,
  TUNNEL_PATH,
  TUNNEL_PROTOCOLS,
} from "../core/tunnel/protocol.ts";
import type { TunnelSettings } from "./config.ts";
import { Doorbell } from "./doorbell.ts";
import { causeOf } from "./proxy.ts";

const HANDSHAKE_MS = 15_000;
/** A connection that lasts this long was a good one, so the next retry is quick. */
const STABLE_MS = 2000;

export type CloudChannel = Channel<typeof CLOUD_METHODS, typeof BRIDGE_METHODS>;

/** Keeps one connection to the node's Tunnel, and dials again whenever it is lost. */
export class TunnelClient {
  readonly #settings: TunnelSettings;
  readonly #handlers: Handlers<typeof BRIDGE_METHODS>;
  readonly #log: Logger;
  readonly #stopping = new Doorbell();
  #stopped = false;
  #socket: WebSocket | undefined;
  #channel: CloudChannel | undefined;

  constructor(settings: TunnelSettings, handlers: Handlers<typeof BRIDGE_METHODS>, log: Logger) {
    this.#settings = settings;
    this.#handlers = handlers;
    this.#log = log;
  }

  /** Present while connected. */
  get channel(): CloudChannel | undefined {
    return this.#channel;
  }

  /** Resolves after `stop`. `onChange` is told of each connection and each loss. */
  async run(onChange: () => void): Promise<void> {
    const retries = new Backoff(250, 15_000);
    while (!this.#stopped) {
      const startedAt = Date.now();
      const reason = await this.#connect(onChange);
      if (this.#stopped) return;
      if (this.#channel && Date.now() - startedAt > STABLE_MS) retries.reset();
      this.#channel = undefined;
      onChange();
      const retryInMs = retries.nextMs();
      this.#log.warn({ reason, retryInMs }, "the tunnel is down");
      await this.#stopping.wait(retryInMs);
    }
  }

  stop(): void {
    this.#stopped = true;
    this.#stopping.ring();
    this.#socket?.terminate();
  }

  /** Resolves, with the reason, when the connection has ended. */
  #connect(onOpen: () => void): Promise<string> {
    const { url, tls, heartbeatMs } = this.#settings;
    const options = {
      agent: new Agent({ ...tls, timeout: HANDSHAKE_MS }),
      handshakeTimeout: HANDSHAKE_MS,
      maxPayload: MAX_FRAME_BYTES,
      perMessageDeflate: false,
    };
    const socket = new WebSocket(url.replace(/\/*$/, TUNNEL_PATH), TUNNEL_PROTOCOLS, options);
    const channel: CloudChannel = new Channel({
      theirs: CLOUD_METHODS,
      ours: BRIDGE_METHODS,
      handlers: this.#handlers,
      send: (frame) => {
        if (socket.readyState !== WebSocket.OPEN) throw new Error("the tunnel is closed");
        socket.send(frame);
      },
      onFault: (error) => this.#log.error({ cause: messageOf(error) }, "a call from the deployment failed"),
    });
    this.#socket = socket;

    let reason: string | undefined;
    let unanswered = 0;
    let heartbeat: NodeJS.Timeout | undefined;
    const giveUp = (why: string): void => {
      reason ??= why;
      socket.terminate();
    };
    socket.on("open", () => {
      heartbeat = setInterval(() => {
        if (++unanswered > 2) giveUp("two heartbeats went unanswered");
        else socket.send(HEARTBEAT.ping);
      }, heartbeatMs);
      this.#channel = channel;
      onOpen();
    });
    socket.on("message", async (data: Buffer, isBinary) => {
      unanswered = 0;
      if (isBinary && !(await channel.receive(data))) giveUp("the deployment sent a malformed frame");
    });
    socket.on("unexpected-response", async (_request, response) => giveUp(await reasonIn(response)));
    socket.on("error", (error) => giveUp(causeOf(error)));
    return new Promise((resolve) => {
      socket.on("close", (code, said) => {
        clearInterval(heartbeat);
        channel.close();
        resolve(reason ?? (said.toString() || `the connection closed (${code})`));
      });
    });
  }
}

async function reasonIn(response: IncomingMessage): Promise<string> {
  try {
    return `HTTP ${response.statusCode}: ${JSON.parse(await text(response)).message}`;
  } catch {
    return `HTTP ${response.statusCode}`;
  }
}

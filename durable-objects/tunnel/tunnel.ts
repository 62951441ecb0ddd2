import { DurableObject } from "cloudflare:workers";
import type { NodeStatus } from "../../core/admin/status.ts";
import { concat } from "../../core/bytes.ts";
import type { Params, Result } from "../../core/calls.ts";
import { type PresentedCertificate, readTlsClientAuth } from "../../core/gate/presented.ts";
import { identify } from "../../core/gate/trust.ts";
import { SIGN_MS } from "../../core/limits.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { Channel } from "../../core/tunnel/channel.ts";
import {
  agreedProtocol,
  BRIDGE_METHODS,
  CLOUD_METHODS,
  type CounterMark,
  HEARTBEAT,
  type SignOrder,
  type SignOutcome,
  type TokenKey,
} from "../../core/tunnel/protocol.ts";
import { type OutboxAddress, type Subject, tunnelName } from "../addresses.ts";
import { type Keeper, whereIs } from "../custody/keepers.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import { logFault } from "../log.ts";
import { routesOf } from "../routes/client.ts";
import { type Books, openBooks } from "../storage/books.ts";
import { LEDGER_TABLE } from "../storage/ledger.ts";
import type { Cell } from "../storage/store.ts";
import { type Attendance, Custodian, type Site, type Visit } from "./custodian.ts";
import { Feeds } from "./feeds.ts";
import { KeyWitness } from "./key-witness.ts";
import { KEEPERS_TABLE } from "./roll.ts";

const MIGRATIONS = [`${LEDGER_TABLE} ${KEEPERS_TABLE}`];

const WAKE_TIMEOUT_MS = 10_000;
const KEYS_TIMEOUT_MS = 2000;
const NOT_CONNECTED = refuse("unreachable", "the bridge is not connected");
const TUNNEL_DELAY_MS = 200;
/** Three of the bridge's longest heartbeat intervals. */
const SILENCE_MS = 90_000;
const CLOSE_REFUSED = 1008;

/** The latest connection. Its certificate can be larger than a socket's attachment may be. */
interface Session {
  readonly node: string;
  readonly presented: PresentedCertificate;
  readonly since: number;
  readonly host: string;
}

type BridgeChannel = Channel<typeof BRIDGE_METHODS, typeof CLOUD_METHODS>;

/** A node's one connection to its bridge. It hibernates while the bridge has nothing to say. */
export class Tunnel extends DurableObject<Env> {
  readonly #books: Books;
  readonly #session: Cell<Session | null>;
  readonly #feeds: Feeds;
  readonly #node: Cell<string>;
  readonly #custodian: Custodian;
  readonly #keyWitness: KeyWitness;
  readonly #channels = new WeakMap<WebSocket, BridgeChannel>();

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    this.#books = openBooks(ctx, MIGRATIONS);
    this.#session = this.#books.store.cell<Session | null>("session", null);
    this.#feeds = new Feeds(env, this.#books.store);
    this.#node = this.#books.store.cell("node", "");
    const site: Site = {
      isConnected: () => this.#isConnected(),
      call: (method, params, timeoutMs) => this.#call(method, params, timeoutMs),
    };
    this.#custodian = new Custodian(env, this.#books, site);
    this.#keyWitness = new KeyWitness(env, this.#books, site);
    ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(HEARTBEAT.ping, HEARTBEAT.pong));
  }

  /** Takes an upgrade that the gate has let through, in place of any earlier connection. */
  override async fetch(request: Request): Promise<Response> {
    const presented = readTlsClientAuth(request.cf?.tlsClientAuth);
    if (isRefusal(presented)) return new Response(null, { status: 401 });
    const bridge = identify(await currentNetwork(this.env), presented, Date.now());
    if (isRefusal(bridge) || bridge.role !== "bridge") return new Response(null, { status: 401 });

    this.#at(bridge.node);
    this.#hangUp("another bridge connected for this node");
    const { 0: client, 1: server } = new WebSocketPair();
    this.#books.store.commit(() => {
      this.#session.set({ node: bridge.node, presented, since: Date.now(), host: new URL(request.url).host });
      this.#books.ledger.record({ type: "bridge_connected", fingerprint: presented.fingerprint });
    });
    this.ctx.acceptWebSocket(server);
    server.serializeAttachment("current");
    const headers = {
      "Sec-WebSocket-Protocol": `${agreedProtocol(request.headers.get("Sec-WebSocket-Protocol"))}`,
    };
    return new Response(null, { status: 101, webSocket: client, headers });
  }

  /** A bridge that is away needs no waking: it asks for work when it connects. */
  async wake(link?: string): Promise<void> {
    const socket = this.#socket();
    if (!socket || !(await this.#admit())) return;
    const answer = await this.#channel(socket).call("wake", { link }, WAKE_TIMEOUT_MS);
    if (isRefusal(answer) && socket === this.#socket()) this.#hangUp("the bridge did not answer");
  }

  async callNeighbour(call: Params<typeof BRIDGE_METHODS, "neighbour">): Promise<Uint8Array | Refusal> {
    const answer = await this.#call("neighbour", call, call.timeoutMs + TUNNEL_DELAY_MS);
    return isRefusal(answer) ? answer : concat([answer]);
  }

  async callPeer(
    call: Params<typeof BRIDGE_METHODS, "peer">,
  ): Promise<Result<typeof BRIDGE_METHODS, "peer">> {
    const socket = await this.#liveSocket();
    if (!socket) return refuse("misconfigured", NOT_CONNECTED.reason);
    return this.#channel(socket).call("peer", call, call.timeoutMs + TUNNEL_DELAY_MS);
  }

  /** The name under which the bridge last reached this deployment. */
  host(): string {
    return this.#session.value?.host ?? "";
  }

  async tokenKeys(): Promise<TokenKey[] | Refusal> {
    const keys = await this.#call("keys", null, KEYS_TIMEOUT_MS);
    return isRefusal(keys) ? keys : keys.map((key) => ({ ...key, publicKey: concat([key.publicKey]) }));
  }

  /** Gives one outcome for each order. */
  async sign(mark: CounterMark, orders: SignOrder[]): Promise<SignOutcome[]> {
    const socket = await this.#liveSocket();
    if (!socket) return orders.map(() => ({ unsigned: NOT_CONNECTED.reason }));
    const outcomes = await this.#channel(socket).call("sign", { mark, orders }, SIGN_MS);
    if (isRefusal(outcomes)) return orders.map(() => ({ unknown: outcomes.reason }));
    return orders.map((_, i) => outcomes[i] ?? { unknown: "the bridge left an answer out" });
  }

  witness(subject: Subject, mark: CounterMark): Promise<number | Refusal> {
    this.#at(subject.node);
    return this.#keyWitness.witness(subject, mark);
  }

  attend(keeper: Keeper, visit: Visit): Promise<Attendance> {
    this.#at(whereIs(keeper).node);
    return this.#custodian.attend(keeper, visit);
  }

  outboxesOf(master: string): OutboxAddress[] {
    return this.#custodian.outboxesOf(master);
  }

  async rotate(node: string, revision: number, operator: string): Promise<Refusal | undefined> {
    await currentNetwork(this.env, revision);
    this.#at(node);
    this.#books.ledger.record({ type: "rotation_asked", operator });
    return this.#custodian.rotate(node);
  }

  /** The network file has changed. The edge never closes a socket for a revoked certificate, so this does. */
  async recheck(revision: number): Promise<void> {
    await currentNetwork(this.env, revision);
    if (this.#node.value) this.#books.alarm.soon();
    if (this.#socket() && (await this.#admit())) this.ctx.waitUntil(this.wake());
  }

  async report(node: string): Promise<Omit<NodeStatus, "node" | "links">> {
    return {
      bridge_connected: this.#isConnected(),
      bridge_certificate_expires_at: this.#session.value?.presented.notAfter ?? null,
      custody: await this.#custodian.status(node),
    };
  }

  #isConnected(): boolean {
    const socket = this.#socket();
    if (!socket) return false;
    const heardAt = this.ctx.getWebSocketAutoResponseTimestamp(socket)?.getTime();
    return Date.now() - (heardAt ?? this.#session.value?.since ?? 0) < SILENCE_MS;
  }

  override async webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    if (socket !== this.#socket() || !(await this.#admit())) return;
    const understood =
      typeof message !== "string" && (await this.#channel(socket).receive(new Uint8Array(message)));
    if (!understood && socket === this.#socket()) this.#hangUp("the bridge sent a malformed frame");
  }

  override webSocketClose(socket: WebSocket): void {
    if (socket === this.#socket()) this.#hangUp("the connection closed", 1000);
  }

  override webSocketError(socket: WebSocket): void {
    this.webSocketClose(socket);
  }

  override alarm(): Promise<void> {
    const node = this.#node.value;
    return this.#books.alarm.ring("tunnel sweep", () =>
      this.#books.ledger
        .sweep(this.env, node, tunnelName(node))
        .finally(() => this.#keyWitness.callBack())
        .finally(() => this.#custodian.tend(node)),
    );
  }

  #at(node: string): void {
    if (this.#node.value !== node) this.#node.set(node);
  }

  async #call<Name extends keyof typeof BRIDGE_METHODS>(
    method: Name,
    params: Params<typeof BRIDGE_METHODS, Name>,
    timeoutMs: number,
  ): Promise<Result<typeof BRIDGE_METHODS, Name>> {
    const socket = await this.#liveSocket();
    return socket ? this.#channel(socket).call(method, params, timeoutMs) : NOT_CONNECTED;
  }

  #socket(): WebSocket | undefined {
    return this.ctx.getWebSockets().find((socket) => socket.deserializeAttachment() === "current");
  }

  async #liveSocket(): Promise<WebSocket | undefined> {
    return this.#isConnected() && (await this.#admit()) ? this.#socket() : undefined;
  }

  #hangUp(reason: string, code = CLOSE_REFUSED): void {
    const socket = this.#socket();
    if (!socket) return;
    socket.serializeAttachment("closed");
    this.#channels.get(socket)?.close();
    this.#books.ledger.record({ type: "bridge_disconnected", reason });
    this.#tellRoutes();
    try {
      socket.close(code, reason.slice(0, 120));
    } catch {
      // The connection is already gone.
    }
  }

  /** At a border, the bridge is the way to the neighbours. */
  #tellRoutes(): void {
    const { node } = this.#session.value as Session;
    const told = currentNetwork(this.env).then(async (network) => {
      const atBorder = network.linksAt(node).some(({ ends }) => !ends.every((end) => network.hasNode(end)));
      if (atBorder) await routesOf(this.env).refresh(network.revision);
    });
    this.ctx.waitUntil(told.catch((error) => logFault("routes", error)));
  }

  /** Checks the bridge's certificate again, and hangs up if it no longer counts. */
  async #admit(): Promise<boolean> {
    const network = await currentNetwork(this.env);
    const { node, presented } = this.#session.value as Session;
    const principal = identify(network, presented, Date.now());
    if (!isRefusal(principal) && principal.role === "bridge" && principal.node === node) return true;
    this.#hangUp(
      isRefusal(principal) ? principal.reason : "the certificate is no longer this node's bridge's",
    );
    return false;
  }

  #channel(socket: WebSocket): BridgeChannel {
    const { node } = this.#session.value as Session;
    const channel: BridgeChannel =
      this.#channels.get(socket) ??
      new Channel({
        theirs: BRIDGE_METHODS,
        ours: CLOUD_METHODS,
        handlers: {
          hello: (hello) => {
            this.#tellRoutes();
            // Objects that served while it was away are now checked.
            this.#books.alarm.noLaterThan(Date.now());
            return this.#feeds.welcome(node, hello);
          },
          feed: (feed) => this.#feeds.pass(node, feed),
        },
        send: (frame) => socket.send(frame),
        onFault: (error) => logFault("tunnel call", error),
      });
    this.#channels.set(socket, channel);
    return channel;
  }
}

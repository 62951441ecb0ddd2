import type { Ack, AckStatus, Transfer, Void } from "../../core/etsi020/model.ts";
import { readAcks } from "../../core/etsi020/reading.ts";
import {
  ackBody,
  type Call,
  callsBack,
  KEYS_PATH,
  transferCall,
  voidCall,
} from "../../core/etsi020/writing.ts";
import { isRecord, parseJson } from "../../core/json.ts";
import type { Peer } from "../../core/network/network.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import { tunnelAt } from "../addresses.ts";
import type { Env } from "../env.ts";
import { logFault } from "../log.ts";

/** What came of one call. */
export type Reply =
  /** A synchronous answer has its acknowledgements. */
  | { readonly kind: "accepted"; readonly acks: readonly Ack[] }
  /** It was never sent, or got a 400 or 401: the peer has retained nothing of it. */
  | { readonly kind: "refused"; readonly refusal: Refusal; readonly status?: number }
  /** The peer may have acted on it. */
  | { readonly kind: "unknown"; readonly refusal: Refusal };

/** Calls to a peer, in its dialect, through the border node's bridge. */
export class PeerLine {
  readonly #env: Env;
  readonly #peer: Peer;

  constructor(env: Env, peer: Peer) {
    this.#env = env;
    this.#peer = peer;
  }

  async transfer(transfer: Omit<Transfer, "callback">, timeoutMs: number): Promise<Reply> {
    const call = transferCall(this.#peer.dialect, {
      ...transfer,
      callback: await this.#callback("transfer"),
    });
    return this.#send(this.#under(call), timeoutMs, {
      ...transfer,
      status: "relayed",
      keys: transfer.keys.map(({ id }) => ({ id })),
    });
  }

  async void(request: Omit<Void, "callback">): Promise<Reply> {
    const call = voidCall(this.#peer.dialect, { ...request, callback: await this.#callback("void") });
    const allWith = (status: AckStatus): Ack => ({
      ...request,
      status,
      keys: request.ids.map((id) => ({ id })),
    });
    if (!call) return { kind: "accepted", acks: [allWith("failed to void")] };
    return this.#send(this.#under(call), this.#peer.timeout_ms, allWith("voided"));
  }

  acknowledge(callback: string, acks: readonly Ack[]): Promise<Reply> {
    return this.#send({ url: callback, body: ackBody(this.#peer.dialect, acks) }, this.#peer.timeout_ms);
  }

  #under({ path, body }: Call): { url: string; body: unknown } {
    return { url: this.#peer.url.replace(/\/*$/, "") + path, body };
  }

  /** By default the peer calls back at the address that the bridge dials. */
  async #callback(call: "transfer" | "void"): Promise<string | undefined> {
    const { dialect, mode, callback_url, node } = this.#peer;
    if (!callsBack(dialect, mode, call)) return undefined;
    return callback_url ?? `https://${await tunnelAt(this.#env, node).host()}${KEYS_PATH}/ack`;
  }

  /** `success` is what a draft means by a 200 that lists no key. */
  async #send(
    { url, body }: { url: string; body: unknown },
    timeoutMs: number,
    success?: Ack,
  ): Promise<Reply> {
    const { name, node, dialect } = this.#peer;
    const trouble = (why: string): Refusal => ({
      ...refuse("unreachable", `the peer ${quote(name)} ${why}`),
      cause: "peer",
    });
    const answer = await tunnelAt(this.#env, node)
      .callPeer({ name, url, body: JSON.stringify(body), timeoutMs: Math.max(1, Math.ceil(timeoutMs)) })
      .catch((error) => {
        logFault("call to a peer", error);
        return refuse("unreachable", "the tunnel did not answer");
      });
    if (isRefusal(answer)) {
      return {
        kind: answer.refused === "misconfigured" ? "refused" : "unknown",
        refusal: trouble(`cannot be reached: ${answer.reason}`),
      };
    }
    const { status } = answer;
    const parsed = parseJson(answer.body, "exactly");
    const value = isRefusal(parsed) ? undefined : parsed.value;
    if (status >= 300) {
      // Its own words are left out, since they may quote the keys that it was sent.
      const names = JSON.stringify(isRecord(value) ? [value.type, value.details] : "");
      const isExtension = /unsupported.mandatory.extension/.test(names);
      const refusal = isExtension
        ? UNSUPPORTED
        : trouble(`answered HTTP ${status}${KNOWN_DETAIL.exec(names)?.[0].replace(/^/, ", ") ?? ""}`);
      return status === 400 || status === 401
        ? { kind: "refused", refusal, status }
        : { kind: "unknown", refusal };
    }
    if (status !== 200 || !success) return { kind: "accepted", acks: [] };
    const isBlocking = !isRecord(body) || body.ack_callback_url === undefined;
    const saysSuccess =
      dialect === "0.1.1" || (isRecord(value) && value.status === "success" && !value.ack_containers);
    const acks = isBlocking && saysSuccess ? [success] : readAcks(value);
    if (!isRefusal(acks)) return { kind: "accepted", acks };
    return isBlocking
      ? { kind: "unknown", refusal: trouble(`gave an answer in which ${acks.reason}`) }
      : { kind: "accepted", acks: [] };
  }
}

export const UNSUPPORTED: Refusal = {
  ...refuse("bad_request", "not all extension_mandatory parameters are supported"),
  cause: "unsupported_mandatory_extension",
};

const KNOWN_DETAIL =
  /target_sae_id_not_recognized|invalid_routing|no_known_route|no_route_multiple_targets|insufficient_key_material|missing_parameters|malformed_property|unauthorized/;

/** Calls to Sui over gRPC-web. `fetch` is passed in, since this folder does no I/O of its own. */
import { GrpcTypes, RpcError, SuiGrpcClient } from "@mysten/sui/grpc";
import { KeyServer, KeyServerV1, KeyServerV2, keyServerRecordId } from "./layouts.ts";

const ATTEMPTS = 3;
const ATTEMPT_MS = 2500;
const FIRST_PAUSE_MS = 100;

export interface Endpoint {
  readonly url: string;
  readonly headers?: Record<string, string>;
}

/** The node's considered answer that there is no such thing, or that the question is bad. */
export interface Rejection {
  readonly rejected: "NOT_FOUND" | "INVALID_ARGUMENT";
  readonly message: string;
}

/** A node answered, and another may do better. Its message is fit for a log. */
export class UselessAnswer extends Error {}

/** One or more nodes of one network. A fault of all of them is thrown, and so is never taken for an answer. */
export class FullNodes {
  readonly #clients: SuiGrpcClient[];
  #preferred = 0;

  constructor(network: string, endpoints: readonly Endpoint[], send: typeof fetch) {
    // The transport would turn a proxy's 404 into NOT_FOUND, which lets an address pass the alias check.
    const strictly: typeof fetch = async (url, init) => {
      const response = await send(url, { ...init, redirect: "manual" }).catch(() => {
        throw new Error("no answer");
      });
      if (response.status === 200) return response;
      await response.body?.cancel();
      throw new Error(`HTTP ${response.status}`);
    };
    this.#clients = endpoints.map(
      ({ url, headers: meta }) =>
        new SuiGrpcClient({ network, baseUrl: url, meta, format: "binary", fetch: strictly }),
    );
  }

  /** Each attempt goes to the next node, starting with the one that last answered. With `confirms`, all must lack a thing. */
  async call<T>(
    deadline: number,
    ask: (client: SuiGrpcClient, options: { abort: AbortSignal }) => PromiseLike<{ response: T }>,
    confirms = false,
  ): Promise<T | Rejection> {
    const first = this.#preferred;
    let cause = "there was no time left";
    for (
      let attempt = 0;
      attempt < Math.max(ATTEMPTS, this.#clients.length) && Date.now() < deadline;
      attempt++
    ) {
      const index = (first + attempt) % this.#clients.length;
      if (attempt >= this.#clients.length)
        await new Promise((resolve) => setTimeout(resolve, FIRST_PAUSE_MS * attempt));
      try {
        const abort = AbortSignal.timeout(Math.max(1, Math.min(ATTEMPT_MS, deadline - Date.now())));
        const { response } = await ask(this.#clients[index] as SuiGrpcClient, { abort });
        this.#preferred = index;
        return response;
      } catch (error) {
        const code = error instanceof RpcError ? error.code : "UNKNOWN";
        const asksOn = confirms && code === "NOT_FOUND" && attempt + 1 < this.#clients.length;
        if (!asksOn && (code === "NOT_FOUND" || code === "INVALID_ARGUMENT"))
          return { rejected: code, message: (error as RpcError).message };
        // The message is left out, since it may quote a URL that holds an API key.
        cause = `full node ${index} gave ${/^(HTTP \d+|no answer)$/.exec((error as Error).message)?.[0] ?? (error instanceof UselessAnswer ? error.message : code)}`;
      }
    }
    throw new Error(`Sui did not answer: ${cause}`);
  }

  /** An object's BCS, or nothing if it does not exist. */
  async contents(deadline: number, objectId: string): Promise<Uint8Array | undefined> {
    const request = GrpcTypes.GetObjectRequest.create({ objectId, readMask: { paths: ["contents"] } });
    const answer = await this.call(deadline, (client, options) =>
      client.ledgerService.getObject(request, options),
    );
    if (!("rejected" in answer)) return Uint8Array.from(answer.object?.contents?.value ?? []);
    if (answer.rejected === "NOT_FOUND") return undefined;
    throw new Error("Sui refused to read an object");
  }

  /** What clients encrypt to, and where they ask for keys. */
  async keyServer(
    deadline: number,
    objectId: string,
  ): Promise<{ publicKey: Uint8Array; url: string | undefined }> {
    const head = await this.contents(deadline, objectId);
    const version = head && Math.min(2, Number(KeyServer.parse(head).lastVersion));
    const record = version && (await this.contents(deadline, keyServerRecordId(objectId, version)));
    if (!record) throw new Error(`no key server is registered as ${objectId}`);
    if (version === 1) {
      const { pk, url } = KeyServerV1.parse(record);
      return { publicKey: pk, url };
    }
    const { pk, serverType } = KeyServerV2.parse(record);
    return { publicKey: pk, url: serverType.Independent };
  }
}

export function defaultNodeUrl(network: string): string {
  return network === "localnet" ? "http://127.0.0.1:9000" : `https://fullnode.${network}.sui.io:443`;
}

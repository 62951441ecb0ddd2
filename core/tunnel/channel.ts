import { encode } from "cborg";
import * as z from "zod";
import {
  answerCall,
  decodeCbor,
  type Handlers,
  type Methods,
  type Params,
  type Result,
  readReply,
} from "../calls.ts";
import { MAX_FRAME_BYTES } from "../limits.ts";
import { refuse } from "../refusal.ts";
import { within } from "../turns.ts";

const frameSchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("call"), id: z.number(), method: z.string().max(64), params: z.unknown() }),
  z.object({ kind: z.literal("reply"), id: z.number(), result: z.unknown() }),
]);

type Frame = z.infer<typeof frameSchema>;

export interface ChannelOptions<Theirs extends Methods, Ours extends Methods> {
  readonly theirs: Theirs;
  readonly ours: Ours;
  readonly handlers: Handlers<Ours>;
  readonly send: (frame: Uint8Array) => void;
  /** Told of a handler that threw. The caller learns only that it failed. */
  readonly onFault: (error: unknown) => void;
}

/** Calls in both directions over one WebSocket, as CBOR frames. Each side checks all it receives. */
export class Channel<Theirs extends Methods, Ours extends Methods> {
  readonly #options: ChannelOptions<Theirs, Ours>;
  readonly #waiting = new Map<number, (result: unknown) => void>();
  /** A socket outlives a hibernating Tunnel, whose next channel must not take its late replies. */
  #nextId = Math.floor(Math.random() * 2 ** 48);

  constructor(options: ChannelOptions<Theirs, Ours>) {
    this.#options = options;
  }

  /** A refusal with the code "unreachable" means that the call may or may not have run. */
  async call<Name extends keyof Theirs & string>(
    method: Name,
    params: Params<Theirs, Name>,
    timeoutMs: number,
  ): Promise<Result<Theirs, Name>> {
    const id = this.#nextId++;
    const { promise, resolve } = Promise.withResolvers<unknown>();
    this.#waiting.set(id, resolve);
    if (!this.#send({ kind: "call", id, method, params })) this.close();
    const reply = await within(
      timeoutMs,
      promise,
      refuse("unreachable", `no answer over the tunnel within ${timeoutMs} ms`),
    );
    this.#waiting.delete(id);

    return readReply(this.#options.theirs, method, reply);
  }

  /** Resolves to false for bytes that are not a frame, after which the socket should be closed. */
  async receive(bytes: Uint8Array): Promise<boolean> {
    const frame = parseFrame(bytes);
    if (!frame) return false;
    if (frame.kind === "reply") this.#waiting.get(frame.id)?.(frame.result);
    else this.#send({ kind: "reply", id: frame.id, result: await this.#answer(frame.method, frame.params) });
    return true;
  }

  close(): void {
    for (const resolve of this.#waiting.values()) resolve(refuse("unreachable", "the tunnel closed"));
  }

  async #answer(method: string, params: unknown): Promise<unknown> {
    const { ours, handlers, onFault } = this.#options;
    try {
      return await answerCall(ours, handlers, method, params);
    } catch (error) {
      onFault(error);
      return refuse("fault", `${method} failed; the other side's log has the cause`);
    }
  }

  #send(frame: Frame): boolean {
    const bytes = encode(frame);
    try {
      this.#options.send(bytes);
      return true;
    } catch {
      return false;
    }
  }
}

function parseFrame(bytes: Uint8Array): Frame | undefined {
  return bytes.length > MAX_FRAME_BYTES ? undefined : frameSchema.safeParse(decodeCbor(bytes)).data;
}

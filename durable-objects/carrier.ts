import { farEndOf, type LinkEnd } from "../core/link/link.ts";
import { isRefusal, type Refusal } from "../core/refusal.ts";
import { addressOf, type RelayMessage } from "../core/relay/message.ts";
import { hopOf } from "../core/relay/path.ts";
import { poolAt } from "./addresses.ts";
import type { Env } from "./env.ts";

/**
 * Walks a message to the end of its path and brings back its acknowledgement.
 *
 * It is a loop, since nested calls would meet the platform's depth limit. It sees only padded
 * bytes and tags, so the worst that it can do is to have a batch abandoned.
 */
export async function carry(env: Env, first: RelayMessage): Promise<Uint8Array | Refusal> {
  const passed: { receiver: LinkEnd; address: number }[] = [];
  let tag: Uint8Array;
  for (let message = first; ; ) {
    const receiver = farEndOf(hopOf(message.path, message.hop));
    const arrival = await poolAt(env, receiver).receive(receiver, message);
    if (isRefusal(arrival)) return arrival;
    if ("acknowledgement" in arrival) {
      tag = arrival.acknowledgement;
      break;
    }
    passed.push({ receiver, address: addressOf(message) });
    message = arrival.next;
  }
  for (const { receiver, address } of passed.reverse()) {
    const earlier = await poolAt(env, receiver).acknowledge(receiver, address, tag);
    if (isRefusal(earlier)) return earlier;
    tag = earlier;
  }
  return tag;
}

import { farEndOf, type LinkEnd } from "../../core/link/link.ts";
import type { Network } from "../../core/network/network.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import { addressOf, type RelayMessage } from "../../core/relay/message.ts";
import { hopOf } from "../../core/relay/path.ts";
import type { Env } from "../env.ts";
import { blameFrom, callNeighbour, onwardMs } from "./neighbour-calls.ts";
import { askPool } from "./pool-calls.ts";

/**
 * Walks a message along this deployment's stretch of its path, hands it to the neighbour if the path
 * goes on, and brings back its acknowledgement.
 *
 * It is a loop, since nested calls would meet the platform's depth limit. It sees only padded
 * bytes and tags, so the worst that it can do is to have a batch abandoned.
 */
export async function carry(
  env: Env,
  network: Network,
  first: RelayMessage,
  timeoutMs: number,
): Promise<Uint8Array | Refusal> {
  const passed: { receiver: LinkEnd; address: number; hop: number }[] = [];
  let tag: Uint8Array;
  for (let message = first; ; ) {
    const { hop } = message;
    const sender = hopOf(message.path, hop);
    const receiver = farEndOf(sender);
    if (!network.hasNode(receiver.node)) {
      const onward = { message, timeoutMs: onwardMs(timeoutMs) };
      const answer = await callNeighbour(env, network, sender, "relay", onward, timeoutMs);
      if (isRefusal(answer)) return blameFrom(hop, answer);
      tag = answer;
      break;
    }
    const arrival = await askPool(env, receiver, hop, (pool) => pool.receive(receiver, message));
    if (isRefusal(arrival)) return arrival;
    if ("acknowledgement" in arrival) {
      tag = arrival.acknowledgement;
      break;
    }
    passed.push({ receiver, address: addressOf(message), hop });
    message = arrival.next;
  }
  for (const { receiver, address, hop } of passed.reverse()) {
    const earlier = await askPool(env, receiver, hop, (pool) => pool.acknowledge(receiver, address, tag));
    if (isRefusal(earlier)) return earlier;
    tag = earlier;
  }
  return tag;
}

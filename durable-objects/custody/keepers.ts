import type { LinkEnd } from "../../core/link/link.ts";
import {
  gatewayName,
  gatewayTo,
  type InboxAddress,
  inboxAt,
  inboxName,
  type OutboxAddress,
  outboxAt,
  outboxName,
  poolAt,
  poolName,
} from "../addresses.ts";
import type { Env } from "../env.ts";
import type { GatewayAddress } from "../gateway/desk.ts";

/** An object that holds sealed key. */
export type Keeper =
  | { readonly kind: "pool"; readonly address: LinkEnd }
  | { readonly kind: "outbox"; readonly address: OutboxAddress }
  | { readonly kind: "inbox"; readonly address: InboxAddress }
  | { readonly kind: "gateway"; readonly address: GatewayAddress };

export function whereIs({ kind, address }: Keeper): { name: string; node: string } {
  if (kind === "pool") return { name: poolName(address), node: address.node };
  if (kind === "outbox") return { name: outboxName(address), node: address.master.node };
  return { name: kind === "inbox" ? inboxName(address) : gatewayName(address), node: address.node };
}

/** Has it report to its node's Tunnel, and move under the current storage key. */
export function summon(env: Env, { kind, address }: Keeper): Promise<void> {
  if (kind === "pool") return poolAt(env, address).attend(address);
  if (kind === "outbox") return outboxAt(env, address).attend(address);
  return kind === "inbox" ? inboxAt(env, address).attend(address) : gatewayTo(env, address).attend(address);
}

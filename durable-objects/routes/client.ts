import { Buffer } from "node:buffer";
import { proxyDurable } from "itty-durable";
import { DIRECTORY_CACHE_MS } from "../../core/limits.ts";
import type { Network } from "../../core/network/network.ts";
import type { Refusal } from "../../core/refusal.ts";
import type { Table } from "../../core/routing/adverts.ts";
import type { RemoteSae } from "../../core/routing/atlas.ts";
import type { Remote } from "../addresses.ts";
import type { Env } from "../env.ts";
import type { Routes } from "./routes.ts";

const NAME = "routes";
export const TABLE_PATH = "/table";

const CALLS = ["path", "report", "doubt", "refresh", "remoteSaes", "view"] as const;
export type RoutesCall = (typeof CALLS)[number];

/** Arguments travel in a header, so they are small, never secret, and encoded as ASCII. */
export function routesOf(env: Env): Remote<Pick<Routes, RoutesCall>> {
  const stub = proxyDurable(env.ROUTES, { parse: true }).get(NAME);
  const caller =
    (name: RoutesCall) =>
    (...args: unknown[]) =>
      stub.answer(name, Buffer.from(JSON.stringify(args)).toString("base64"));
  return Object.fromEntries(CALLS.map((name) => [name, caller(name)])) as Remote<Pick<Routes, RoutesCall>>;
}

/** Trades a neighbour's table for this deployment's. A table is too large for a header. */
export async function tradeTables(env: Env, neighbour: string, table: Table): Promise<Table | Refusal> {
  const body = JSON.stringify({ neighbour, table });
  const response = await env.ROUTES.getByName(NAME).fetch(`https://routes${TABLE_PATH}`, {
    method: "POST",
    body,
  });
  if (!response.ok) throw new Error(`the Routes object answered ${response.status}`);
  return response.json();
}

/** A settled value only: a promise must not be shared between requests. */
let cached: { edition: string; saes: Map<string, RemoteSae>; revision: number; askedAt: number } | undefined;

/** An SAE of another deployment, as it was advertised at most three seconds ago. */
export async function remoteSae(env: Env, network: Network, id: string): Promise<RemoteSae | undefined> {
  if (network.neighbours.length === 0) return undefined;
  const [known, askedAt] = [cached, Date.now()];
  const isFresh =
    known?.revision === network.revision && Math.abs(askedAt - known.askedAt) < DIRECTORY_CACHE_MS;
  if (isFresh) return known.saes.get(id);
  const { edition, saes } = await routesOf(env).remoteSaes(network.revision, known?.edition ?? "");
  const byId = saes ? new Map(saes.map((sae) => [sae.id, sae])) : (known?.saes ?? new Map());
  cached = { edition, saes: byId, revision: network.revision, askedAt };
  return byId.get(id);
}

/**
 * What deployments tell each other of the network. A table always replaces the one before, so what it
 * leaves out is withdrawn. Each advert lists the deployments that it has passed, so none can circle.
 */
import * as z from "zod";
import { MAX_HOPS, MAX_WEIGHT, MIN_WEIGHT } from "../limits.ts";
import type { HostedSae, Neighbour, Network } from "../network/network.ts";
import { matchesAny } from "../policy/sharing.ts";
import { quote } from "../refusal.ts";
import { wireName, wireSae } from "../relay/batch.ts";
import { wireLink } from "../relay/path.ts";

const deploymentId = z.string().regex(/^[0-9a-f]{16}$/);

const peerSchema = z.object({
  name: wireName,
  prefill: z.object({ keys: z.int().min(1).max(1024), seconds: z.int().min(1).max(86_400) }).nullable(),
});

const advertSchema = z.object({
  /** The deployment that it describes comes first. */
  via: z.array(deploymentId).min(1).max(MAX_HOPS),
  /** None while that deployment is cut off. Its SAEs are then known, and out of reach. */
  nodes: z.array(z.object({ name: wireName, transit: z.boolean() })),
  links: z.array(
    wireLink.extend({
      weight: z.number().min(MIN_WEIGHT).max(MAX_WEIGHT),
      drained: z.boolean(),
      prospectBytes: z.int().min(0),
    }),
  ),
  /** With its list, a master's deployment issues no key that the SAE's own would then withhold. */
  saes: z.array(
    wireSae.extend({ mayShareWith: z.array(wireSae.shape.id).nullable(), peer: peerSchema.nullable() }),
  ),
});

export const tableSchema = z.object({
  sender: deploymentId,
  sequence: z.int().min(0),
  adverts: z.array(advertSchema),
});

export type Advert = z.infer<typeof advertSchema>;
export type Table = z.infer<typeof tableSchema>;

export interface Conflict {
  readonly kind: "sae" | "node";
  readonly name: string;
  readonly reason: string;
}

export function originOf({ via }: Advert): string {
  return via[0] as string;
}

export function ownAdvert(network: Network, id: string, prospectOf: (link: string) => number): Advert {
  const { nodes, links, saes } = network.file;
  // In powers of eight, so that ordinary traffic seldom changes a table.
  const roughly = (bytes: number): number =>
    bytes < 512 ? 0 : 8 ** Math.min(6, Math.floor(Math.log2(bytes) / 3));
  return {
    via: [id],
    nodes: Object.entries(nodes).map(([name, { transit }]) => ({ name, transit })),
    links: Object.entries(links).map(([name, { ends, weight, drained }]) => ({
      name,
      ends,
      weight,
      drained,
      prospectBytes: roughly(prospectOf(name)),
    })),
    saes: network.hostedIds.map((saeId) => ({
      ...(network.hosted(saeId) as HostedSae),
      mayShareWith: saes[saeId]?.may_share_with ?? null,
    })),
  };
}

/** What this deployment believes of a neighbour's table. `senders` has each neighbour's ID, by name. */
export function believed(
  network: Network,
  ownId: string,
  neighbour: Neighbour,
  table: Table,
  senders: ReadonlyMap<string, string>,
  report: (conflict: Conflict) => void,
): Advert[] {
  const overruled = (kind: Conflict["kind"], name: string, why: string): false => {
    report({ kind, name, reason: `${quote(neighbour.name)} advertises it, but ${why}` });
    return false;
  };
  return table.adverts
    .filter(({ via }) => !via.includes(ownId))
    .map((advert) => {
      const mayHost = (node: string): boolean => {
        if (network.hasNode(node)) return overruled("node", node, "it is configured here");
        const host = network.neighbourAt(node)?.name;
        if (host === undefined || (senders.get(host) ?? originOf(advert)) === originOf(advert)) return true;
        return overruled("node", node, `it is configured as a node of ${quote(host)}`);
      };
      const nodes = advert.nodes.filter(({ name }) => mayHost(name));
      const hosted = new Set(nodes.map(({ name }) => name));
      const saes = advert.saes.filter(({ id, node }) => {
        if (network.hosted(id)) return overruled("sae", id, "it is configured here");
        return matchesAny(neighbour.saes, id) && (advert.nodes.length > 0 ? hosted.has(node) : mayHost(node));
      });
      return {
        via: advert.via,
        nodes,
        links: advert.links.filter(({ ends }) => ends.some((end) => hosted.has(end))),
        saes,
      };
    });
}

export function cutOff(advert: Advert): Advert {
  return { ...advert, nodes: [], links: [] };
}

/**
 * The adverts to pass on: for each deployment the nearest, and any other that adds to it. A neighbour
 * cannot hide another's SAEs by advertising less under the same ID.
 */
export function passedOn(adverts: readonly Advert[], ownId: string): Advert[] {
  const told = new Set<string>();
  const distance = ({ via, nodes }: Advert): number => via.length + (nodes.length > 0 ? 0 : MAX_HOPS);
  return adverts
    .filter(({ via }) => via.length < MAX_HOPS)
    .toSorted((a, b) => distance(a) - distance(b))
    .filter((advert) => {
      const before = told.size;
      for (const { name } of advert.nodes) told.add(JSON.stringify([originOf(advert), name]));
      for (const { id, node } of advert.saes) told.add(JSON.stringify([originOf(advert), node, id]));
      return told.size > before;
    })
    .map((advert) => ({ ...advert, via: [...advert.via, ownId] }));
}

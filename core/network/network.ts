import { type Link, type LinkEnd, LOCAL_LINK } from "../link/link.ts";
import type { ConfiguredKey } from "../signing/schema.ts";
import { type Delivery, type NetworkFile, networkFileSchema } from "./schema.ts";

export interface Sae {
  readonly id: string;
  readonly node: string;
}

/** Another deployment, at the far end of one or more links. */
export type Neighbour = NetworkFile["neighbours"][string] & { readonly name: string };

/** Another vendor's KME, over ETSI 020. */
export type Peer = NetworkFile["peers"][string] & { readonly name: string };

/** How many keys may be handed to a peer before they are asked for, and how long they may then wait. */
export interface Prefill {
  readonly keys: number;
  readonly seconds: number;
}

/** An SAE that key is sent here for: one of this deployment's own, or one behind a peer. */
export interface HostedSae extends Sae {
  readonly peer: { readonly name: string; readonly prefill: Prefill | null } | null;
}

export interface ConfiguredLink extends Link {
  readonly capacityBytes: number;
  readonly weight: number;
  readonly drained: boolean;
}

/** An applied network file, indexed for look-ups. Names are users' text, so they key Maps. */
export class Network {
  readonly revision: number;
  readonly file: NetworkFile;
  readonly neighbours: readonly Neighbour[];
  /** Signing keys, by label and in its order. */
  readonly keys: ReadonlyMap<string, ConfiguredKey>;
  readonly peers: ReadonlyMap<string, Peer>;
  readonly #peersBySae = new Map<string, Peer>();
  readonly #saes = new Map<string, Sae>();
  readonly #linksByNode = new Map<string, Map<string, ConfiguredLink>>();

  constructor(revision: number, file: NetworkFile) {
    this.revision = revision;
    this.file = file;
    this.neighbours = Object.entries(file.neighbours).map(([name, entry]) => ({ name, ...entry }));
    this.keys = keysOf(file);
    this.peers = new Map(Object.entries(file.peers).map(([name, entry]) => [name, { name, ...entry }]));
    for (const peer of this.peers.values()) for (const id of peer.saes) this.#peersBySae.set(id, peer);
    const capacityBytes = (bits = file.delivery.pool_capacity_bits): number => Math.floor(bits / 8);

    for (const [id, { node }] of Object.entries(file.saes)) this.#saes.set(id, { id, node });
    for (const [name, node] of Object.entries(file.nodes)) {
      const links = new Map<string, ConfiguredLink>();
      if (node.local_source === "folder") {
        links.set(LOCAL_LINK, {
          name: LOCAL_LINK,
          ends: [name, name],
          capacityBytes: capacityBytes(node.local_capacity_bits),
          weight: 1,
          drained: false,
        });
      }
      this.#linksByNode.set(name, links);
    }
    for (const [name, { capacity_bits, ...entry }] of Object.entries(file.links)) {
      const link = { name, ...entry, capacityBytes: capacityBytes(capacity_bits) };
      for (const end of link.ends) this.#linksByNode.get(end)?.set(name, link);
    }
  }

  /** What a deployment holds before its first `keyhop apply`. */
  static empty(): Network {
    return new Network(0, networkFileSchema.parse({}));
  }

  get delivery(): Delivery {
    return this.file.delivery;
  }

  get nodes(): string[] {
    return [...this.#linksByNode.keys()];
  }

  hasNode(node: string): boolean {
    return this.#linksByNode.has(node);
  }

  needsBridge(node: string): boolean {
    const isHere = (attached: { node: string }): boolean => attached.node === node;
    return (
      this.file.nodes[node]?.custody === "site" ||
      this.linksAt(node).length > 0 ||
      this.keys.values().some(isHere) ||
      this.peers.values().some(isHere)
    );
  }

  sae(id: string): Sae | undefined {
    return this.#saes.get(id);
  }

  peerOf(saeId: string): Peer | undefined {
    return this.#peersBySae.get(saeId);
  }

  hosted(id: string): HostedSae | undefined {
    const [own, peer] = [this.sae(id), this.peerOf(id)];
    if (!peer) return own && { ...own, peer: null };
    const prefill = peer.prefill_keys > 0 ? { keys: peer.prefill_keys, seconds: peer.prefill_seconds } : null;
    return { id, node: peer.node, peer: { name: peer.name, prefill } };
  }

  get hostedIds(): string[] {
    return [...this.#saes.keys(), ...this.#peersBySae.keys()];
  }

  /** The neighbour that hosts a node at the far end of one of these links. */
  neighbourAt(node: string): Neighbour | undefined {
    return this.neighbours.find(({ nodes }) => nodes.includes(node));
  }

  /** This deployment's ends of its links to a neighbour. */
  borderWith({ nodes }: Neighbour): LinkEnd[] {
    return Object.entries(this.file.links).flatMap(([name, { ends }]) =>
      ends.some((end) => nodes.includes(end))
        ? ends.filter((end) => this.hasNode(end)).map((node) => ({ link: { name, ends }, node }))
        : [],
    );
  }

  /** The links that end at a node, with its own key folder if it has one. */
  linksAt(node: string): ConfiguredLink[] {
    return [...(this.#linksByNode.get(node)?.values() ?? [])];
  }

  /** Whether this is an end of a link that exists, with those very ends. */
  has({ link, node }: LinkEnd): boolean {
    const ends = this.linkAt(node, link.name)?.ends;
    return ends?.[0] === link.ends[0] && ends[1] === link.ends[1];
  }

  linkAt(node: string, name: string): ConfiguredLink | undefined {
    return this.#linksByNode.get(node)?.get(name);
  }
}

export function keysOf({ keys, nodes }: NetworkFile): Map<string, ConfiguredKey> {
  const [onlyNode = ""] = Object.keys(nodes);
  const sorted = keys.toSorted((a, b) => (a.label < b.label ? -1 : 1));
  return new Map(sorted.map((key) => [key.label, { ...key, node: key.node ?? onlyNode }]));
}

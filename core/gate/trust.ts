import type { Neighbour, Network, Peer, Sae } from "../network/network.ts";
import type { CaEntry } from "../network/schema.ts";
import { isRefusal, type Refusal } from "../refusal.ts";
import { type Certificate, parseBundle, parseCertificate } from "./certificate.ts";
import { buildChain, untrusted } from "./chain.ts";
import { derChain, type PresentedCertificate } from "./presented.ts";
import { twinFingerprints } from "./twins.ts";

export type Principal =
  | { readonly role: "sae"; readonly sae: Sae }
  | { readonly role: "bridge"; readonly node: string }
  | { readonly role: "neighbour"; readonly neighbour: Neighbour }
  | { readonly role: "peer"; readonly peer: Peer }
  /** A registered CA vouches for the certificate, but it names nobody whom that CA may name. */
  | { readonly role: "unnamed" };

interface Verdict {
  readonly principal: Principal;
  readonly notBefore: number;
  readonly notAfter: number;
  /** When a rotation's overlap ends. */
  readonly retiresAt: number;
}

const MOST_REMEMBERED = 16_384;
const byNetwork = new WeakMap<Network, Trust>();

/** Says whose certificate this is, by one revision of the network file. */
export function identify(
  network: Network,
  presented: PresentedCertificate,
  now: number,
): Principal | Refusal {
  const trust = byNetwork.get(network) ?? new Trust(network);
  byNetwork.set(network, trust);
  const verdict = trust.judge(presented, now);
  if (isRefusal(verdict)) return verdict;
  // Written so that a date which could not be read fails.
  if (!(now >= verdict.notBefore)) return untrusted("or its issuer is not yet valid");
  if (!(now <= verdict.notAfter)) return untrusted("or its issuer has expired");
  return now < verdict.retiresAt
    ? verdict.principal
    : untrusted("or its issuer has been replaced, and its overlap has ended");
}

class Trust {
  readonly #network: Network;
  readonly #revoked: ReadonlySet<string>;
  readonly #pinned = new Map<string, Principal>();
  readonly #anchors = new Map<Certificate, CaEntry>();
  /** Only chains that verified are kept, so strangers cannot fill this. */
  readonly #verified = new Map<string, Verdict>();

  constructor(network: Network) {
    const { file } = network;
    this.#network = network;
    this.#revoked = new Set(file.revoked_fingerprints);
    for (const [node, { bridge_fingerprints }] of Object.entries(file.nodes)) {
      for (const pin of bridge_fingerprints) this.#pinned.set(pin, { role: "bridge", node });
    }
    for (const [id, { node, fingerprints }] of Object.entries(file.saes)) {
      for (const pin of fingerprints) this.#pinned.set(pin, { role: "sae", sae: { id, node } });
    }
    for (const neighbour of network.neighbours) {
      for (const pin of neighbour.fingerprints) this.#pinned.set(pin, { role: "neighbour", neighbour });
    }
    for (const peer of network.peers.values()) {
      for (const pin of peer.fingerprints) this.#pinned.set(pin, { role: "peer", peer });
    }
    for (const ca of Object.values(file.cas)) {
      for (const anchor of parseBundle(ca.certificate) ?? []) this.#anchors.set(anchor, ca);
    }
  }

  judge(presented: PresentedCertificate, now: number): Verdict | Refusal {
    if (this.#revoked.has(presented.fingerprint)) return untrusted("is revoked");
    const pinned = this.#pinned.get(presented.fingerprint);
    if (pinned)
      return { ...presented, principal: pinned, retiresAt: this.#retirementOf([presented.fingerprint]) };

    const remembered = this.#verified.get(presented.chain);
    if (remembered && now <= remembered.notAfter) return remembered;
    const verdict = this.#judgeByCa(presented, now);
    if (isRefusal(verdict)) return verdict;
    if (this.#verified.size >= MOST_REMEMBERED) this.#verified.clear();
    this.#verified.set(presented.chain, verdict);
    return verdict;
  }

  #judgeByCa(presented: PresentedCertificate, now: number): Verdict | Refusal {
    if (this.#anchors.size === 0) return untrusted("is not registered");
    const [leaf, ...others] = derChain(presented).map(parseCertificate);
    if (leaf?.fingerprint !== presented.fingerprint) {
      return untrusted("is not registered, and cannot be read or is larger than 10 KiB");
    }
    // A renewed CA may be listed beside its expired certificate.
    const expired = ({ notAfter }: Certificate): number => Number(notAfter < now);
    const anchors = [...this.#anchors.keys()].sort((a, b) => expired(a) - expired(b));
    const intermediates = others.filter((certificate) => certificate !== undefined);
    const chain = buildChain(leaf, intermediates, anchors);
    if (isRefusal(chain)) return chain;

    const ca = this.#anchors.get(chain.at(-1) as Certificate) as CaEntry;
    return (
      this.#revocationIn(chain, ca) ?? {
        principal: this.#namedBy(leaf, ca),
        notBefore: Math.max(...chain.map(({ notBefore }) => notBefore)),
        notAfter: Math.min(...chain.map(({ notAfter }) => notAfter)),
        retiresAt: this.#retirementOf(chain.flatMap((_, depth) => fingerprintsAt(chain, depth) ?? [])),
      }
    );
  }

  #revocationIn(chain: readonly Certificate[], ca: CaEntry): Refusal | undefined {
    for (const [depth, certificate] of chain.entries()) {
      const issuer = chain[depth + 1];
      const twins = fingerprintsAt(chain, depth);
      if (!twins) return untrusted("has an issuer whose curve is not P-256, P-384 or P-521");
      const bySerial = issuer !== undefined && ca.revoked_serials.includes(certificate.serial);
      if (bySerial || twins.some((fingerprint) => this.#revoked.has(fingerprint))) {
        return untrusted(depth === 0 ? "is revoked" : "has an issuer that is revoked");
      }
    }
    return undefined;
  }

  #retirementOf(fingerprints: readonly string[]): number {
    const { retiring_fingerprints } = this.#network.file;
    return Math.min(...fingerprints.flatMap((one) => retiring_fingerprints[one] ?? []).map(Date.parse));
  }

  #namedBy(leaf: Certificate, ca: CaEntry): Principal {
    const name = ca.serials[leaf.serial] ?? leaf.subjectName ?? "";
    if (ca.role === "bridge") {
      return ca.nodes.includes(name) ? { role: "bridge", node: name } : { role: "unnamed" };
    }
    if (ca.role === "peer") {
      const peer = ca.peers.includes(name) && this.#network.peers.get(name);
      return peer ? { role: "peer", peer } : { role: "unnamed" };
    }
    if (ca.role === "neighbour") {
      const neighbour = ca.nodes.includes(name) && this.#network.neighbourAt(name);
      return neighbour ? { role: "neighbour", neighbour } : { role: "unnamed" };
    }
    const sae = this.#network.sae(name);
    return sae && ca.nodes.includes(sae.node) ? { role: "sae", sae } : { role: "unnamed" };
  }
}

function fingerprintsAt(chain: readonly Certificate[], depth: number): string[] | undefined {
  const [certificate, issuer] = chain.slice(depth) as [Certificate, Certificate?];
  return issuer ? twinFingerprints(certificate, issuer) : [certificate.fingerprint];
}

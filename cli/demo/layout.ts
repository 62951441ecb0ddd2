/** The files of a demo's sites: what operators and SAEs would each have been given. */

import { mkdirSync } from "node:fs";
import { join, resolve } from "node:path";
import type { NetworkFile } from "../../core/network/schema.ts";
import { fileNameFor } from "../file-name.ts";
import { Authority, type Credentials, fingerprintOf } from "../pki.ts";
import { readCard } from "./card.ts";
import { savedSettings } from "./settings.ts";

export function demoAuthority(dir: string): Promise<Authority> {
  return Authority.in(dir, "Keyhop demo CA");
}

export function saeCredentials(authority: Authority, id: string): Promise<Credentials> {
  return authority.credentials(join("saes", fileNameFor(id)), id, "client");
}

export function bridgeCredentials(authority: Authority, node: string): Promise<Credentials> {
  return authority.credentials(join("nodes", fileNameFor(node), "bridge"), node, "client");
}

export function peerCredentials(authority: Authority, name: string): Promise<Credentials> {
  return authority.credentials(join("peers", fileNameFor(name)), name, "both");
}

export function nodeFolder(dir: string, node: string): string {
  return join(dir, "nodes", fileNameFor(node));
}

export function makeKeyFolder(dir: string, link: string, node: string): string {
  const folder = join(dir, "keys", fileNameFor(link), fileNameFor(node));
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  return folder;
}

/** Registers a certificate of the demo's for each bridge, SAE, neighbour and peer, and points the file at the demo's stand-ins. */
export async function withDemoCertificates(dir: string, file: NetworkFile): Promise<NetworkFile> {
  const authority = await demoAuthority(resolve(dir));
  const network = structuredClone(file);
  const register = (fingerprints: string[], credentials: Credentials): void => {
    const fingerprint = fingerprintOf(credentials);
    if (!fingerprints.includes(fingerprint)) fingerprints.push(fingerprint);
  };
  for (const [name, node] of Object.entries(network.nodes)) {
    register(node.bridge_fingerprints, await bridgeCredentials(authority, name));
  }
  for (const [id, sae] of Object.entries(network.saes))
    register(sae.fingerprints, await saeCredentials(authority, id));
  for (const [name, neighbour] of Object.entries(network.neighbours)) {
    const card = readCard(savedSettings(dir)?.neighbours[name]);
    for (const node of neighbour.nodes) {
      const bridge = card?.bridges[node];
      if (bridge) register(neighbour.fingerprints, bridge);
    }
  }
  for (const [name, peer] of Object.entries(network.peers)) {
    register(peer.fingerprints, await peerCredentials(authority, name));
    const card = readCard(savedSettings(dir)?.neighbours[name]);
    for (const bridge of Object.values(card?.bridges ?? {})) register(peer.fingerprints, bridge);
    peer.url = card?.url ?? peer.url;
  }
  const suiUrl = savedSettings(dir)?.suiUrl;
  if (suiUrl && network.seal?.network === "localnet") network.seal.full_nodes = [{ url: suiUrl }];
  return network;
}

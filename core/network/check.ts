import { keyPath, type Problem, problemsOf } from "../config/problems.ts";
import { parseBundle } from "../gate/certificate.ts";
import { SEAL_JOURNAL } from "../journal/messages.ts";
import { tryParse } from "../json.ts";
import { LOCAL_LINK } from "../link/link.ts";
import { quote } from "../refusal.ts";
import { checkSeal } from "../seal/schema.ts";
import { checkKeys } from "../signing/check.ts";
import { type CaEntry, type NetworkFile, networkFileSchema } from "./schema.ts";

/** Parses a network file, and checks that its parts agree with each other. */
export function checkNetwork(input: unknown): NetworkFile | Problem[] {
  const parsed = tryParse(networkFileSchema, input);
  if (!parsed) return [{ key: [], text: "it is malformed throughout" }];
  if (!parsed.success) return problemsOf(parsed.error);
  const file = parsed.data;
  const problems = [
    ...checkSizes(file),
    ...checkTopology(file),
    ...checkNeighbours(file),
    ...checkPeers(file),
    ...checkFingerprints(file),
    ...checkCas(file),
    ...(file.seal ? checkSeal(file.seal) : []),
    ...checkKeys(file.keys, Object.keys(file.nodes)),
  ];
  return problems.length > 0 ? problems : file;
}

function* checkSizes({ delivery }: NetworkFile): Iterable<Problem> {
  const { min_key_size: min, default_key_size: usual, max_key_size: max } = delivery;
  if (usual < min || usual > max) {
    yield {
      key: ["delivery", "default_key_size"],
      text: `is ${usual}; set it between min_key_size (${min}) and max_key_size (${max}), or widen those`,
    };
  }
}

function* checkNode(file: NetworkFile, key: Problem["key"], node: string): Iterable<Problem> {
  if (Object.hasOwn(file.nodes, node)) return;
  const known = Object.keys(file.nodes).slice(0, 8).join(", ");
  const fix = `add [${keyPath(["nodes", node])}]${known && `, or use one of: ${known}`}`;
  yield { key, text: `no node is called ${quote(node)}; ${fix}` };
}

function* checkTopology(file: NetworkFile): Iterable<Problem> {
  if (Object.keys(file.nodes).length === 0 && !file.seal) {
    yield { key: ["nodes"], text: "is missing; add at least one node, such as [nodes.paris]" };
  }
  if (Object.hasOwn(file.nodes, SEAL_JOURNAL))
    yield { key: ["nodes", SEAL_JOURNAL], text: "is reserved; choose another name" };
  const foreign = neighboursNodes(file);
  for (const [name, { ends }] of Object.entries(file.links)) {
    if (name === LOCAL_LINK) yield { key: ["links", name], text: "is reserved; choose another name" };
    for (const [i, end] of ends.entries()) {
      if (!foreign.has(end)) yield* checkNode(file, ["links", name, "ends", i], end);
    }
    if (ends.every((end) => foreign.has(end))) {
      yield {
        key: ["links", name, "ends"],
        text: "are both a neighbour's; remove the link, which they advertise",
      };
    }
    if (ends[0] === ends[1]) {
      yield {
        key: ["links", name, "ends"],
        text: "names one node twice; name two nodes (SAEs on one node need no link)",
      };
    }
  }
  for (const [id, sae] of Object.entries(file.saes)) {
    yield* checkNode(file, ["saes", id, "node"], sae.node);
  }
}

function neighboursNodes(file: NetworkFile): Set<string> {
  return new Set(Object.values(file.neighbours).flatMap(({ nodes }) => nodes));
}

function* checkNeighbours(file: NetworkFile): Iterable<Problem> {
  const owners = new Map(Object.keys(file.nodes).map((node) => [node, keyPath(["nodes", node])]));
  const linked = new Set(Object.values(file.links).flatMap(({ ends }) => ends));
  for (const [name, { nodes }] of Object.entries(file.neighbours)) {
    for (const [i, node] of nodes.entries()) {
      const key = ["neighbours", name, "nodes", i];
      const owner = owners.get(node);
      if (owner) yield { key, text: `is also ${owner}; a node belongs to one deployment` };
      if (!linked.has(node))
        yield { key, text: `no link ends at ${quote(node)}; add one, or leave the node out` };
      owners.set(node, keyPath(key));
    }
  }
}

function* checkPeers(file: NetworkFile): Iterable<Problem> {
  const owners = new Map(Object.keys(file.saes).map((id) => [id, keyPath(["saes", id])]));
  for (const [name, { node, saes }] of Object.entries(file.peers)) {
    yield* checkNode(file, ["peers", name, "node"], node);
    for (const [i, id] of saes.entries()) {
      const [key, owner] = [["peers", name, "saes", i], owners.get(id)];
      if (owner) yield { key, text: `is also ${owner}; an SAE is in one place` };
      if (id.includes("*")) yield { key, text: "looks like a pattern; list each of a peer's SAEs" };
      owners.set(id, keyPath(key));
    }
  }
}

function* checkFingerprints(file: NetworkFile): Iterable<Problem> {
  const owners = new Map<string, string>();
  const claims = [
    ...Object.entries(file.nodes).map(([name, node]) => ({
      key: ["nodes", name, "bridge_fingerprints"],
      claimed: node.bridge_fingerprints,
    })),
    ...(["saes", "neighbours", "peers"] as const).flatMap((section) =>
      Object.entries(file[section]).map(([name, { fingerprints }]) => ({
        key: [section, name, "fingerprints"],
        claimed: fingerprints as string[],
      })),
    ),
  ];
  for (const { key, claimed } of claims) {
    for (const fingerprint of new Set(claimed)) {
      const owner = owners.get(fingerprint);
      if (owner) yield { key, text: `shares a fingerprint with ${owner}; give each its own certificate` };
      owners.set(fingerprint, keyPath(key));
    }
  }
}

function* checkCas(file: NetworkFile): Iterable<Problem> {
  const owners = new Map<string, string>();
  for (const [name, ca] of Object.entries(file.cas)) {
    const [used, unused] = ca.role === "peer" ? (["peers", "nodes"] as const) : (["nodes", "peers"] as const);
    if (ca[used].length === 0)
      yield { key: ["cas", name, used], text: `must name the ${used} that it may vouch for` };
    if (ca[unused].length > 0) yield { key: ["cas", name, unused], text: "is not for this role; remove it" };
    for (const [i, peer] of ca.peers.entries()) {
      if (!Object.hasOwn(file.peers, peer))
        yield { key: ["cas", name, "peers", i], text: "must be the name of one of [peers]" };
    }
    for (const [i, node] of ca.nodes.entries()) {
      const at = ["cas", name, "nodes", i];
      if (ca.role !== "neighbour") yield* checkNode(file, at, node);
      else if (!neighboursNodes(file).has(node))
        yield { key: at, text: "must be one of a neighbour's nodes" };
    }
    yield* checkSerials(file, name, ca);

    const key = ["cas", name, "certificate"];
    if (ca.certificate.includes("PRIVATE KEY")) {
      yield { key, text: "holds a private key; remove it, and give only the certificate" };
    }
    const bundle = parseBundle(ca.certificate);
    if (!bundle) yield { key, text: "cannot be read; give the CA's certificate in PEM form" };
    for (const certificate of bundle ?? []) {
      if (!certificate.isCa) {
        yield { key, text: "is not a CA's (it lacks CA:TRUE); register it by fingerprint instead" };
      }
      if (certificate.unsupported) {
        yield { key, text: `${certificate.unsupported}; register its certificates by fingerprint instead` };
      }
      const owner = owners.get(certificate.publicKeyDigest) ?? name;
      if (owner !== name) {
        yield { key, text: `is also ${keyPath(["cas", owner])}; list a CA once, under one role` };
      }
      owners.set(certificate.publicKeyDigest, owner);
    }
  }
}

function* checkSerials(file: NetworkFile, name: string, ca: CaEntry): Iterable<Problem> {
  for (const [serial, principal] of Object.entries(ca.serials)) {
    const node = ca.role === "sae" ? file.saes[principal]?.node : principal;
    if (node === undefined || ![...ca.nodes, ...ca.peers].includes(node)) {
      const wanted = ca.role === "sae" ? "an SAE on one" : "one";
      yield {
        key: ["cas", name, "serials", serial],
        text: `names ${quote(principal)}; name ${wanted} of this CA's ${ca.role === "peer" ? "peers" : "nodes"}`,
      };
    }
  }
}

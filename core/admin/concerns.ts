/** Why a deployment is not healthy, and what to do. The console, `status` and `doctor` all show these. */

import { LOCAL_LINK } from "../link/link.ts";
import type { Network } from "../network/network.ts";
import { WINDOW_MS } from "../policy/windows.ts";
import { quote } from "../refusal.ts";
import type { AdminSnapshot } from "../signing/messages.ts";
import { LOST_SECRET } from "../storage-keys.ts";
import type { NetworkView } from "./messages.ts";
import type { Concern, NodeStatus, PoolStatus } from "./status.ts";

const EXPIRY_WARNING_MS = 30 * WINDOW_MS.day;
const DRY_WARNING_SECONDS = 3600;

/** Less than this carries no key of the usual size once its tags are paid. */
const LEAST_USEFUL_BITS = 2048;

export interface Observations {
  readonly network: Network;
  readonly view: NetworkView;
  readonly nodes: readonly NodeStatus[];
  readonly keys: readonly AdminSnapshot[];
  readonly isHsmUp: boolean | null;
  readonly missingSecrets: readonly string[];
  readonly now: number;
}

type Note = [severity: Concern["severity"], text: string, fix: string];

export function concernsIn(seen: Observations): Concern[] {
  const about = (kind: Concern["kind"], name: string, notes: Iterable<Note>): Concern[] =>
    [...notes].map(([severity, text, fix]) => ({
      severity,
      kind,
      name,
      text,
      fix: /^\w[\w.-]*$/.test(name) ? fix.replace(/\b(NODE|ID|LABEL)\b/, name) : fix,
    }));
  const ends = seen.nodes.flatMap((node) => node.links.map((pool) => ({ node, pool })));
  const byLink = Map.groupBy(ends, ({ node, pool }) =>
    pool.link === LOCAL_LINK ? `${node.node} ${LOCAL_LINK}` : pool.link,
  );
  return [
    ...about("deployment", "", ofDeployment(seen)),
    ...seen.nodes.flatMap((node) => about("node", node.node, ofNode(seen, node))),
    ...[...byLink].flatMap(([name, both]) => about("link", name, ofLink(both))),
    ...Object.keys(seen.network.file.saes).flatMap((id) => about("sae", id, ofSae(seen.network, id))),
    ...seen.view.neighbours.flatMap(({ name, fault }) =>
      about(
        "neighbour",
        name,
        fault ? [["fault", fault, "run `keyhop doctor --bridge FILE` at the border node"]] : [],
      ),
    ),
    ...seen.view.conflicts.flatMap(({ kind, name, reason }) =>
      about(kind, name, [["warning", reason, "rename one of them, or narrow the neighbour's list of SAEs"]]),
    ),
    ...seen.keys.flatMap((key) => about("key", key.label, ofKey(key))),
  ].sort((a, b) => a.severity.localeCompare(b.severity));
}

/** `what` is the subject of the sentence. */
export function expiryNote(
  what: string,
  expiresAt: number,
  now: number,
): [Concern["severity"], string] | undefined {
  const day = new Date(expiresAt).toISOString().slice(0, 10);
  if (expiresAt < now) return ["fault", `${what} expired on ${day}`];
  return expiresAt < now + EXPIRY_WARNING_MS ? ["warning", `${what} expires on ${day}`] : undefined;
}

function* ofDeployment({ network, isHsmUp, missingSecrets }: Observations): Iterable<Note> {
  for (const name of missingSecrets)
    yield [
      "fault",
      `Seal's secret ${name} is missing`,
      "give it to the Worker; under `keyhop serve`, restart",
    ];
  if (network.revision === 0)
    yield ["fault", "no network has been applied", "run `keyhop apply network.toml`"];
  if (isHsmUp === false)
    yield [
      "fault",
      "an HSM does not answer, lacks a signing key, or has another key under its label",
      "run `keyhop doctor --bridge FILE` at each site that signs; to take a new key, set its address in the network file",
    ];
}

function* ofNode({ network, now }: Observations, status: NodeStatus): Iterable<Note> {
  const { node, bridge_connected, bridge_certificate_expires_at: expiresAt } = status;
  if (!bridge_connected && network.needsBridge(node)) {
    yield [
      "fault",
      "its bridge is not connected",
      "start it with `keyhop bridge`; if it runs, `keyhop doctor --bridge FILE` there says why",
    ];
  }
  const { fault, objects_unreadable, last_loss } = status.custody;
  if (fault && bridge_connected)
    yield ["fault", `it cannot get a storage key: ${fault}`, "run `keyhop doctor --bridge FILE` at the site"];
  if (objects_unreadable > 0)
    yield ["fault", LOST_SECRET, "put the earlier secret back, as STORAGE_KEY or as STORAGE_KEY_PREVIOUS"];
  if (last_loss && now - last_loss.at < WINDOW_MS.day) {
    const text = `at ${new Date(last_loss.at).toISOString()} an object dropped its key, since ${last_loss.cause}`;
    yield [
      "warning",
      text,
      "find key_dropped in the journal, and have the SAEs replace the keys that they got before then",
    ];
  }
  const expiry =
    expiresAt !== null && bridge_connected && expiryNote("its bridge's certificate", expiresAt, now);
  if (expiry) yield [...expiry, "run `keyhop cert rotate --bridge NODE`, apply, and restart the bridge"];
}

function* ofLink(ends: readonly { node: NodeStatus; pool: PoolStatus }[]): Iterable<Note> {
  const faulty = ends.filter(({ node, pool }) => node.bridge_connected && pool.source_fault !== null);
  for (const { node, pool } of faulty) {
    yield [
      "fault",
      `at ${quote(node.node)}, ${pool.source_fault}`,
      "check that device or folder; `keyhop doctor --bridge FILE` tries it",
    ];
  }
  const { pool } = ends.reduce((least, end) => (end.pool.stock_bits < least.pool.stock_bits ? end : least));
  const causes = [...new Set(ends.flatMap((end) => Object.keys(end.pool.set_aside_bits)))];
  if (pool.stock_bits >= LEAST_USEFUL_BITS || pool.refill_bits_per_second > 0) {
    if (pool.dry_in_seconds !== null && pool.dry_in_seconds < DRY_WARNING_SECONDS) {
      const minutes = Math.ceil(pool.dry_in_seconds / 60);
      yield [
        "warning",
        `it is used faster than it refills, and runs dry within ${minutes} min`,
        "give its SAEs quotas, or raise its weight if there is another path",
      ];
    }
  } else if (causes.length > 0) {
    yield [
      "fault",
      `it is empty, and key was set aside as: ${causes.join(", ")}`,
      "give both ends the same fresh, raw key; the journal names what was set aside",
    ];
  } else if (ends.some((end) => end.pool.unconfirmed_bits > 0)) {
    yield [
      "fault",
      "it is empty, and its key waits for the other end",
      "check the second end's bridge, and its far_sae_id or folder",
    ];
  } else if (faulty.length === 0) {
    yield [
      "fault",
      "it is empty",
      "check that its devices make key, or put a key file of the same name in both ends' folders",
    ];
  }
}

function* ofSae({ file }: Network, id: string): Iterable<Note> {
  const { node = "", fingerprints = [] } = file.saes[id] ?? {};
  const hasCa = Object.values(file.cas).some((ca) => ca.role === "sae" && ca.nodes.includes(node));
  if (!hasCa && fingerprints.every((fingerprint) => file.revoked_fingerprints.includes(fingerprint)))
    yield ["warning", "it has no certificate", "run `keyhop cert issue --sae ID`, and apply"];
}

function* ofKey({ runtime, held }: AdminSnapshot): Iterable<Note> {
  if (held)
    yield [
      "fault",
      `it is held, since ${held}`,
      "check what it has spent on chain, then run `keyhop policy release --label LABEL`",
    ];
  if (runtime.enabled_override === false)
    yield ["warning", "its kill switch is thrown", "lift it in the console, once that is safe"];
  if (
    runtime.daily_spend.some(
      ({ spent, cap }) => cap !== null && spent !== "0" && 10n * BigInt(spent) >= 9n * BigInt(cap),
    )
  )
    yield [
      "warning",
      "it has spent nine tenths of a daily cap",
      "check its client; if the spending is right, raise the cap",
    ];
}

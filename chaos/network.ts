/** Three nodes in a ring: one link on devices and two on folders, a signing key and a Seal server. */

import { saeOf } from "../cli/init/templates.ts";
import { type NetworkFile, networkFileSchema } from "../core/network/schema.ts";
import { SYSTEM } from "../core/signing/solana/programs.ts";

export const NODES = ["a", "b", "c"] as const;
export const LINKS = { ab: ["a", "b"], bc: ["b", "c"], ca: ["c", "a"] } as const;
export const DEVICE_LINK = "ab";
export const POOL_BYTES = 1024 * 1024;
export const KEY_LABEL = "hot";
export const FRIEND = "4vJ9JU1bJJE96FWSJKvHsmmFADCg4gpZQff4P3bkLKi";
export const SEAL = { package: "0x5ea1", server: "0x51" };

/** What the campaign's new network files change. */
export interface Variation {
  drained: string | undefined;
  custodyAtC: "worker" | "site";
  storageKeySeconds: number;
  capLamports: number;
}

export function networkOf(
  { drained, custodyAtC, storageKeySeconds, capLamports }: Variation,
  suiUrl: string,
): NetworkFile {
  const policy = {
    enabled: true,
    daily_cap_lamports: `${capLamports}`,
    allowed_programs: [{ id: SYSTEM }],
    allowed_recipients: [{ addresses: [FRIEND] }],
  };
  return networkFileSchema.parse({
    delivery: { pool_capacity_bits: 8 * POOL_BYTES },
    nodes: { a: {}, b: {}, c: { custody: custodyAtC, storage_key_lifetime_seconds: storageKeySeconds } },
    links: Object.fromEntries(
      Object.entries(LINKS).map(([name, ends]) => [name, { ends, drained: name === drained }]),
    ),
    saes: Object.fromEntries(NODES.map((node) => [saeOf(node), { node }])),
    keys: [{ label: KEY_LABEL, chain: "solana", node: "a", policy }],
    seal: {
      network: "localnet",
      seal_package: SEAL.package,
      key_server_object_id: SEAL.server,
      full_nodes: [{ url: suiUrl }],
    },
  });
}

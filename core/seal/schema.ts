/** The network file's `[seal]`. It is apart from the rest of this folder, which loads only when Seal is used. */
import * as z from "zod";
import {
  expecting,
  flag,
  hexDigits,
  listOf,
  name,
  named,
  oneOf,
  table,
  webUrl,
  wholeNumber,
} from "../config/fields.ts";
import type { Problem } from "../config/problems.ts";
import { MAX_NAME_LENGTH } from "../limits.ts";

/** `0x` and 64 lower-case digits, from a short or an upper-case form too. */
export function suiId(text: string): string | undefined {
  const digits = /^(?:0x)?([0-9a-f]{1,64})$/i.exec(text)?.[1];
  return digits && `0x${digits.toLowerCase().padStart(64, "0")}`;
}

const ID = 'a Sui ID in quotes, such as "0x5ea1…"';
const id = z
  .string(expecting(ID))
  .refine(suiId, `must be ${ID}`)
  .overwrite((text) => suiId(text) ?? text);
const headerName = z
  .string(expecting("a header's name in quotes"))
  .regex(/^[\w-]{1,64}$/, "must be a header's name");
const rate = wholeNumber(1, 2 ** 32 - 1).optional();
const DIGEST = "the SHA-256 of an API key (64 hex digits); print it with: printf %s KEY | openssl sha256";

/** The prefix keeps a network file from naming any other secret. */
function secretName(prefix: string): z.ZodString {
  const what = `the name of a Worker secret that begins ${prefix}`;
  return z.string(expecting(what)).regex(new RegExp(`^${prefix}[A-Z0-9_]+$`), `must be ${what}`);
}

const controls = {
  enabled: flag().default(true),
  api_key_sha256: listOf(
    z
      .string(expecting(DIGEST))
      .overwrite(hexDigits)
      .regex(/^[0-9a-f]{64}$/, `must be ${DIGEST}`),
    '["9f86…"]',
  ).default([]),
  max_requests_per_minute: rate,
  max_requests_per_hour: rate,
  max_requests_per_day: rate,
};

const fullNode = table({
  url: webUrl(),
  api_key_name: headerName.optional(),
  api_key_secret: secretName("SUI_").optional(),
}).refine(
  (node) => (node.api_key_name === undefined) === (node.api_key_secret === undefined),
  "needs both api_key_name and api_key_secret, or neither",
);
const fullNodes = listOf(fullNode, '[{ url = "https://…" }]')
  .max(8, "may have at most 8 entries")
  .default([]);
const index = wholeNumber(0, 2 ** 32 - 1).optional();

const client = table({
  key_server_object_id: id,
  package_ids: listOf(id, '["0x…"]').min(1, "must name at least one package"),
  master_key: table({ derived: index, imported: secretName("SEAL_").optional(), exported: index }).refine(
    (source) => Object.values(source).filter((value) => value !== undefined).length === 1,
    'must be one of { derived = 0 }, { imported = "SEAL_NAME" } and { exported = 0 }',
  ),
  ...controls,
});

export const sealSchema = table({
  network: oneOf("mainnet", "testnet", "devnet", "localnet"),
  seal_package: id.optional(),
  full_nodes: fullNodes,
  mainnet_full_nodes: fullNodes,
  key_server_object_id: id.optional(),
  session_key_ttl_max_minutes: wholeNumber(1, 65_535).default(30),
  allowed_staleness_seconds: wholeNumber(1, 86_400).default(120),
  api_key_name: headerName.default("x-api-key"),
  ...controls,
  clients: named(name(MAX_NAME_LENGTH), client, "[seal.clients.shop]"),
  packages: named(id, table(controls), '[seal.packages."0x…"]'),
});

export type SealSettings = z.output<typeof sealSchema>;
export type Controls = SealSettings["packages"][string];
export type FullNode = z.output<typeof fullNode>;
export type KeySource = SealSettings["clients"][string]["master_key"];

/** The Rust server's own rules for starting. */
export function* checkSeal(seal: SealSettings): Iterable<Problem> {
  const clients = Object.entries(seal.clients);
  if ((seal.key_server_object_id === undefined) === (clients.length === 0)) {
    yield {
      key: ["seal"],
      text: "needs either key_server_object_id, for open mode, or [seal.clients.NAME] tables",
    };
  }
  if (!seal.seal_package && seal.network !== "mainnet" && seal.network !== "testnet") {
    yield {
      key: ["seal", "seal_package"],
      text: `is missing; on ${seal.network}, set it to the Seal package's ID`,
    };
  }
  if (clients.length > 0 && clients.every(([, { master_key }]) => master_key.exported !== undefined)) {
    yield { key: ["seal", "clients"], text: "are all exported; add one that is served" };
  }
  const indexes = clients.flatMap(([, { master_key }]) => master_key.derived ?? master_key.exported ?? []);
  if (!indexes.toSorted((a, b) => a - b).every((value, i) => value === i)) {
    yield {
      key: ["seal", "clients"],
      text: "must use each index from 0 up once; keep a client that left, as { exported = INDEX }",
    };
  }
  const owners = new Map<string, string>();
  for (const [label, { key_server_object_id, package_ids, master_key }] of clients) {
    for (const claim of [key_server_object_id, ...package_ids, master_key.imported ?? []].flat()) {
      if (owners.has(claim))
        yield {
          key: ["seal", "clients", label],
          text: `has ${claim}, as ${owners.get(claim)} does; keep only one`,
        };
      owners.set(claim, label);
    }
    if (master_key.imported === MASTER_SECRET) {
      yield {
        key: ["seal", "clients", label, "master_key"],
        text: "names the seed; give an imported key a secret of its own",
      };
    }
  }
}

/** The key itself in open mode, and the seed in permissioned mode. */
export const MASTER_SECRET = "SEAL_MASTER_KEY";

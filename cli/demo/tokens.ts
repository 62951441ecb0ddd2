import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { sha256Hex } from "../../core/gate/certificate.ts";
import type { Network } from "../../core/network/network.ts";
import { readTextFile } from "../../hsm-bridge/files.ts";
import { addKey } from "../../hsm-bridge/token/key-admin.ts";
import { openToken, type TokenSettings } from "../../hsm-bridge/token/open-token.ts";
import { findKey } from "../../hsm-bridge/token/token.ts";
import { writeWhole } from "../../hsm-bridge/write-file.ts";
import type { DemoContext } from "./deployment.ts";
import { nodeFolder } from "./layout.ts";
import { softHsmToken } from "./softhsm.ts";

/** The `[token]` and `[keys]` of a node's bridge file. It makes the token, and the keys that it lacks. */
export async function signingTables(demo: DemoContext, network: Network, node: string): Promise<object> {
  const wanted = [...network.keys.values()].filter((key) => key.node === node);
  // A node that leaves site custody still needs its token, to move its key.
  if (wanted.length === 0 && network.file.nodes[node]?.custody !== "site" && !hasToken(demo, node)) return {};
  const { settings, table } = tokenAt(demo, node);
  const token = openToken(settings);
  const keys: Record<string, object> = {};
  try {
    const present = await token.list();
    for (const { label, chain, address_style, default_hrp } of wanted) {
      // The label alone names it, since a later network may give its object ID to another key.
      const name = { label, chain, objectId: null };
      const isTaken = present.some((key) => key.label === label && key.chain !== chain);
      for (const old of isTaken ? present.filter((key) => key.label === label) : []) await token.destroy(old);
      if (!findKey(present, name)) await addKey(token, name, true);
      keys[label] = { chain, address_style, default_hrp, max_signs_per_minute: 1_000_000 };
    }
  } finally {
    await token.close();
  }
  return { token: table, keys };
}

function hasToken({ dir }: DemoContext, node: string): boolean {
  return ["software-token.json", "pin"].some((name) => existsSync(join(nodeFolder(dir, node), name)));
}

function tokenAt({ dir, settings }: DemoContext, node: string): { settings: TokenSettings; table: object } {
  if (settings.token === "software") {
    const softwareFile = join(nodeFolder(dir, node), "software-token.json");
    return { settings: { softwareFile }, table: { software_file: softwareFile } };
  }
  const pinFile = join(nodeFolder(dir, node), "pin");
  if (!existsSync(pinFile)) writeWhole(pinFile, randomBytes(16).toString("hex"));
  const token = softHsmToken(
    join(dir, "softhsm"),
    `keyhop-${sha256Hex(node).slice(0, 16)}`,
    readTextFile(pinFile),
  );
  const { module, label, environment } = token;
  return { settings: token, table: { module, label, environment, pin: { file: pinFile } } };
}

import type { DeploymentStatus } from "../../core/admin/status.ts";
import { formatBits, formatDuration } from "../../core/units.ts";
import { asOperator, type DeploymentFlags } from "../admin-client.ts";
import { EXIT_NO, type OutputFlags, printable, show } from "../output.ts";
import { tables } from "../table.ts";

export async function status(flags: DeploymentFlags & OutputFlags): Promise<void> {
  const answer = await asOperator(flags, (admin) => admin.status());
  show(flags, answer, describe);
  if (answer.concerns.some(({ severity }) => severity === "fault")) process.exitCode = EXIT_NO;
}

function describe({ version, network, nodes, concerns }: DeploymentStatus): string {
  const pools = nodes.flatMap(({ node, links }) => links.map((pool) => ({ node, ...pool })));
  const overview = tables(
    [
      ["NODE", "BRIDGE"],
      ...nodes.map(({ node, bridge_connected }) => [node, bridge_connected ? "connected" : "not connected"]),
    ],
    [
      ["LINK", "AT", "STOCK", "REFILL", "USE", "DRY IN", "ENTROPY"],
      ...pools
        .toSorted((a, b) => a.link.localeCompare(b.link))
        .map((pool) => [
          pool.link,
          pool.node,
          formatBits(pool.stock_bits),
          formatBits(pool.refill_bits_per_second, "/s"),
          formatBits(pool.use_bits_per_second, "/s"),
          pool.dry_in_seconds === null ? "" : formatDuration(pool.dry_in_seconds),
          pool.stock_bits > 0 ? pool.entropy.toFixed(3) : "",
        ]),
    ],
  );
  const verdict = concerns.map(
    ({ severity, kind, name, text, fix }) =>
      `${printable(`${severity.toUpperCase()}  ${`${kind} ${name}`.trim()}: ${text}`)}\n  Fix: ${fix}`,
  );
  return [
    `Keyhop ${version}, network revision ${network.revision}`,
    overview,
    verdict.join("\n") || "All is well.",
  ]
    .filter(Boolean)
    .join("\n\n");
}

import { AdminClient, type DeploymentFlags } from "../admin-client.ts";
import { table } from "../table.ts";

export async function network(flags: DeploymentFlags & { json?: boolean }): Promise<void> {
  const admin = AdminClient.from(flags);
  const view = await admin.network().finally(() => admin.close());
  if (flags.json) return console.log(JSON.stringify(view, null, 2));

  const from = (via: readonly string[]): string => via.join(", ") || "(here)";
  const sections = [
    [["NODE", "KNOWN FROM"], ...view.nodes.map(({ name, via }) => [name, from(via)])],
    [
      ["LINK", "ENDS", "WEIGHT", "STOCK (BITS)", "REFILL (BIT/S)", "KNOWN FROM"],
      ...view.links.map((link) => [
        link.name,
        link.ends.join(" - "),
        link.drained ? "drained" : `${link.weight}`,
        `${link.stock_bits ?? ""}`,
        `${link.bits_per_second ?? ""}`,
        from(link.via),
      ]),
    ],
    [["SAE", "NODE", "KNOWN FROM"], ...view.saes.map(({ id, node, via }) => [id, node, from(via)])],
    [["NEIGHBOUR", "STATE"], ...view.neighbours.map(({ name, fault }) => [name, fault ?? "reachable"])],
    [["CONFLICT", "CAUSE"], ...view.conflicts.map(({ kind, name, reason }) => [`${kind} ${name}`, reason])],
  ];
  console.log(
    [`Revision ${view.revision}`, ...sections.filter((rows) => rows.length > 1).map(table)].join("\n\n"),
  );
}

import { asOperator, type DeploymentFlags } from "../admin-client.ts";
import { tables } from "../table.ts";

export async function network(flags: DeploymentFlags & { json?: boolean }): Promise<void> {
  const view = await asOperator(flags, (admin) => admin.network());
  if (flags.json) return console.log(JSON.stringify(view, null, 2));

  const from = (via: readonly string[]): string => via.join(", ") || "(here)";
  const sections = [
    [
      ["NODE", "KNOWN FROM", ""],
      ...view.nodes.map(({ name, via, transit }) => [name, from(via), transit === false ? "no transit" : ""]),
    ],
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
    [
      ["SAE", "NODE", "KNOWN FROM"],
      ...view.saes.map(({ id, node, peer, via }) => [id, peer ? `${node}, then ${peer}` : node, from(via)]),
    ],
    [["NEIGHBOUR", "STATE"], ...view.neighbours.map(({ name, fault }) => [name, fault ?? "reachable"])],
    [["CONFLICT", "CAUSE"], ...view.conflicts.map(({ kind, name, reason }) => [`${kind} ${name}`, reason])],
  ];
  console.log(`Revision ${view.revision}\n\n${tables(...sections)}`);
}

import type { NodeStatus, PoolStatus } from "../../core/admin/status.ts";
import { entropyOf } from "../../core/link/entropy.ts";
import { endOf } from "../../core/link/link.ts";
import type { Network } from "../../core/network/network.ts";
import { poolAt, tunnelAt } from "../../durable-objects/addresses.ts";
import type { Env } from "../../durable-objects/env.ts";

export async function statusOf(env: Env, network: Network, node: string): Promise<NodeStatus> {
  const links = network.linksAt(node).map(async (link): Promise<PoolStatus> => {
    const end = endOf(link, node);
    const { trend, ...report } = await poolAt(env, end).report(end);
    return {
      link: link.name,
      stock_bits: report.stockBytes * 8,
      capacity_bits: link.capacityBytes * 8,
      unconfirmed_bits: report.unconfirmedBytes * 8,
      entropy: entropyOf(report.histogram),
      set_aside_bits: Object.fromEntries(
        Object.entries(report.setAsideBytes).map(([cause, bytes]) => [cause, bytes * 8]),
      ),
      source_fault: report.fault,
      refill_bits_per_second: Math.ceil(8 * trend.inBytesPerSecond),
      use_bits_per_second: Math.ceil(8 * trend.outBytesPerSecond),
      dry_in_seconds: trend.dryInSeconds,
    };
  });
  const [site, reports] = await Promise.all([tunnelAt(env, node).report(node), Promise.all(links)]);
  return { node, ...site, links: reports };
}

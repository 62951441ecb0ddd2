import { fileURLToPath } from "node:url";
import { keysPath } from "../../cli/etsi014-client.ts";
import type { Lifetime } from "../../cli/lifetime.ts";
import { loadNetworkFile } from "../../cli/network-file.ts";
import { waitFor } from "../../cli/waiting.ts";
import { alternated, load, medianOf, ROUNDS, type Sample } from "../load.ts";
import type { Report } from "../report.ts";
import { type Rig, startRig, tempFolder } from "../rig.ts";

const CONNECTIONS = 4;

/** alpha and beta of examples/border: two hops, the border, and two more hops. Nothing is filled ahead. */
export async function border(lifetime: Lifetime, report: Report): Promise<void> {
  const dirs = { alpha: tempFolder(lifetime), beta: tempFolder(lifetime) };
  const start = async (name: keyof typeof dirs): Promise<Rig> => {
    const file = loadNetworkFile(
      fileURLToPath(new URL(`../../examples/border/${name}.toml`, import.meta.url)),
    );
    for (const peer of Object.values(file.peers)) peer.prefill_keys = 0;
    const rig = await startRig(lifetime, file, { neighbours: dirs, dir: dirs[name] });
    await Promise.all(Object.keys(file.links).map((link) => rig.feed(link, 6_000_000)));
    return rig;
  };
  const [alpha] = await Promise.all([start("alpha"), start("beta")]);
  const alice = await alpha.sae("alice");
  const issue = (number: number): Promise<unknown> =>
    alice.send(`${keysPath("bob", "enc_keys")}?number=${number}`);
  await waitFor("the border", 30_000, () => issue(1).then(Boolean, () => false));

  const rounds = await alternated({
    small: () => load(200, () => issue(1), CONNECTIONS),
    large: () => load(20, () => issue(1024), CONNECTIONS),
  });
  const row = (keys: number, { perSecond, p50Ms, p99Ms }: Sample): string[] =>
    [keys, perSecond * keys, p50Ms, p99Ms].map((n) => n.toFixed(0));
  report.table(`Across an ETSI 020 border: ${CONNECTIONS} connections, median of ${ROUNDS} rounds`, [
    ["keys a request", "keys/s", "p50 ms", "p99 ms"],
    row(1, medianOf(rounds.small)),
    row(1024, medianOf(rounds.large)),
  ]);
  const gains = rounds.large.map(
    ({ perSecond }, i) => (1024 * perSecond) / (rounds.small[i]?.perSecond ?? 0),
  );
  report.judge("Across a border: keys/s of 1,024 a request, to those of 1", gains, { atLeast: 20 });
}

import { rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { sealStatusSchema } from "../../core/seal/messages.ts";
import { counted } from "../../core/units.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { lockFolder } from "../../hsm-bridge/folder-lock.ts";
import { applyNetwork, isExample, startDeployment } from "../demo/deployment.ts";
import { commandsForOne, commandsToTry, howToFeed } from "../demo/hints.ts";
import { demoInfoPath } from "../demo/info.ts";
import { demoAuthority } from "../demo/layout.ts";
import { type DemoChoices, resumeSettings } from "../demo/settings.ts";
import { signingTour } from "../demo/signing-tour.ts";
import { Sites } from "../demo/sites.ts";
import { isStocked, tour } from "../demo/tour.ts";
import { Lifetime } from "../lifetime.ts";
import { openLog } from "../log.ts";
import { loadNetworkFile } from "../network-file.ts";
import { narrator, type OutputFlags, progress } from "../output.ts";
import { shortPath } from "../shell.ts";
import { waitFor } from "../waiting.ts";

const BRIDGES_MS = 60_000;
const FIRST_KEY_MS = 3000;

interface DemoFlags extends DemoChoices, OutputFlags {
  readonly dir: string;
  readonly port: number;
  readonly once?: boolean;
  readonly ownBridge?: string[];
  readonly peer?: string[];
  readonly neighbour?: string[];
}

export function demo(flags: DemoFlags): Promise<void> {
  // npm runs scripts in the project's folder, but paths are meant from where the user stands.
  const base = (process.env.npm_lifecycle_event === "start" && process.env.INIT_CWD) || ".";
  const dir = resolve(base, flags.dir);

  const say = narrator(flags);
  return Lifetime.run(async (lifetime) => {
    lifetime.atEnd(lockFolder(dir, "demo"));
    rmSync(demoInfoPath(dir), { force: true });
    const chosen =
      flags.network === undefined ? undefined : loadNetworkFile(shortPath(resolve(base, flags.network)));
    const settings = resumeSettings(dir, {
      ...flags,
      neighbours: neighbourFolders(base, [...(flags.neighbour ?? []), ...(flags.peer ?? [])]),
    });
    const context = {
      dir,
      settings,
      lifetime,
      ownBridges: flags.ownBridge,
      authority: await demoAuthority(dir),
      log: openLog(join(dir, "demo.log")),
    };

    progress("Starting workerd…");
    const { url, admin } = await startDeployment(context, flags.port);
    const network = await applyNetwork(dir, admin, chosen);
    progress("Starting the bridges…");
    const sites = new Sites(context, url, admin);
    const info = await sites.follow();
    for (const node of network.nodes.filter((name) => !flags.ownBridge?.includes(name))) {
      await waitFor(
        `the bridge of ${node} (see demo.log)`,
        BRIDGES_MS,
        async () => (await admin.nodeStatus(node)).bridge_connected,
      );
    }
    progress();
    const feeding =
      settings.source === "folder" ? "key folders" : `simulated devices at ${settings.bitsPerSecond} bit/s`;
    const holder = settings.token === "softhsm" ? "SoftHSM" : "a software token";
    const links = Object.keys(network.file.links).length;
    say(
      `Keyhop is running at ${url}, with ${counted(network.nodes.length, "node")}${links > 0 ? ` and ${feeding}` : ""}.`,
    );
    say(network.keys.size > 0 ? `Its signing keys are in ${holder}, which is not for real funds.\n` : "");

    const [master, slave] = Object.keys(info.saes);
    const touring =
      settings.isExample &&
      !flags.ownBridge &&
      settings.source === "simulator" &&
      (await isExample(dir, admin));
    if (touring && master && slave) {
      await tour(info, admin, master, slave, say);
      await signingTour(info, admin, dir, say);
      const isOn = sealStatusSchema.parse(await admin.call("/admin/seal")).switched_off.length === 0;
      if (info.seal && isOn) await (await import("../demo/seal.ts")).sealTour(info, info.seal, say);
    }
    // A slow link may take longer, and is not waited for.
    if (settings.source === "simulator" && network.neighbours.length === 0)
      await waitFor("key", FIRST_KEY_MS, () => isStocked(admin)).catch(() => undefined);
    await sites.publish();
    lifetime.atEnd(() => rmSync(demoInfoPath(dir), { force: true }));
    if (flags.json)
      console.log(
        JSON.stringify({ url, console: `${url}/console`, info: demoInfoPath(dir), toured: touring }),
      );
    if (flags.once) return;

    const hints = [
      touring ? "" : howToFeed(info),
      master && (slave ? commandsToTry(info, master, slave) : commandsForOne(info, master)),
    ];
    say(
      `${hints.join("\n")}\nThe console is at ${url}/console. Its token (adminToken), certificates and addresses are in ${shortPath(demoInfoPath(dir))}.\nPress Ctrl-C to stop.`,
    );
    await lifetime.untilStopped();
  });
}

function neighbourFolders(base: string, flags: readonly string[] = []): Record<string, string> {
  return Object.fromEntries(
    flags.map((flag) => {
      const [, name, folder] = /^([^=]+)=(.+)$/.exec(flag) ?? [];
      if (!name || !folder)
        throw new OperatorError("--neighbour and --peer take NAME=DIR, such as east=.keyhop/east");
      return [name, resolve(base, folder)];
    }),
  );
}

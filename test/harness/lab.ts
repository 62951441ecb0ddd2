/** A real deployment in this process, whose bridges a test starts, stops and configures itself. */
import { randomBytes } from "node:crypto";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { pino } from "pino";
import { stringify } from "smol-toml";
import { startDeployment } from "../../cli/demo/deployment.ts";
import {
  bridgeCredentials,
  demoAuthority,
  saeCredentials,
  withDemoCertificates,
} from "../../cli/demo/layout.ts";
import { Lifetime } from "../../cli/lifetime.ts";
import { networkFileSchema } from "../../core/network/schema.ts";
import { Bridge } from "../../hsm-bridge/bridge.ts";
import { loadBridgeConfig } from "../../hsm-bridge/config.ts";
import { usersOf } from "./clients.ts";
import { atEnd, tempFolder, write } from "./files.ts";

export async function startLab(firstNetwork = {}, secrets = {}, { dir = tempFolder(), worker } = {}) {
  const lifetime = new Lifetime();
  atEnd(() => lifetime.stop());
  const logged = [];
  const log = pino({}, { write: (line) => logged.push(line) });
  const authority = await demoAuthority(dir);
  const settings = {
    storageKey: randomBytes(32).toString("hex"),
    adminToken: randomBytes(32).toString("hex"),
    sealKey: "",
  };
  const serve = async (port) => {
    const served = new Lifetime();
    lifetime.atEnd(() => served.stop());
    return {
      served,
      ...(await startDeployment({ dir, settings, authority, lifetime: served, log, secrets, worker }, port)),
    };
  };
  let { url, served } = await serve(0);
  const info = { url, ca: authority.cert, adminToken: settings.adminToken, saes: {} };
  let links = 0;

  const lab = {
    ...usersOf(info),
    dir,
    info,
    authority,
    logged,
    network: {},

    /** For verbs. */
    flags: [
      "--url",
      url,
      "--ca",
      authority.cert,
      "--token-file",
      write(join(dir, "token"), settings.adminToken),
    ],
    stop: () => served.stop(),

    /** Ends workerd without warning, and starts it again on the same state and port. */
    async restart() {
      await served.stop();
      ({ served } = await serve(Number(new URL(url).port)));
    },

    /** Applies a whole network, with certificates for its SAEs and bridges. */
    async apply(network) {
      const file = await withDemoCertificates(dir, networkFileSchema.parse(network));
      const { status, body } = await lab.admin.post("/admin/apply", { network: file, allow_key_loss: true });
      if (status !== 200) throw new Error(body.message);
      for (const id of Object.keys(file.saes)) info.saes[id] = await saeCredentials(authority, id);
      lab.network = network;
    },

    /** Applies the current network with these entries added or replaced. */
    add(more) {
      const merged = Object.entries(more).map(([part, entries]) => [
        part,
        Array.isArray(entries) ? entries : { ...lab.network[part], ...entries },
      ]);
      return lab.apply({ ...lab.network, ...Object.fromEntries(merged) });
    },

    /** Two new nodes with a link between them, and on each an SAE of the same name. */
    async newLink(fields = {}) {
      const [a, b, link] = ["a", "b", "link"].map((stem) => `${stem}${links}`);
      links++;
      await lab.add({
        nodes: { [a]: {}, [b]: {} },
        links: { [link]: { ends: [a, b], ...fields } },
        saes: { [a]: { node: a }, [b]: { node: b } },
      });
      return { a, b, link };
    },

    folder(node, link) {
      const path = join(dir, "keys", node, link);
      mkdirSync(path, { recursive: true });
      return path;
    },

    folderSource: (node, link, fields) => ({
      folder: { path: lab.folder(node, link), settle_ms: 100, ...fields },
    }),

    async bridgeFile(node, { tunnel, ...fields }) {
      const dialling = { url, ca: authority.cert, ...(await bridgeCredentials(authority, node)), ...tunnel };
      const text = stringify({ state_dir: "state", tunnel: dialling, ...fields });
      return write(join(dir, "nodes", node, "bridge.toml"), text);
    },

    async startBridge(node, fields = {}) {
      const bridge = new Bridge(loadBridgeConfig(await lab.bridgeFile(node, fields)), log.child({ node }));
      let stopping;
      const stop = () => {
        stopping ??= bridge.stop();
        return stopping;
      };
      atEnd(stop);
      return { stop };
    },

    /** Starts a bridge that reads a folder for each of the node's links. */
    startFolderBridge(node, { source, ...fields } = {}) {
      const here = Object.entries(lab.network.links ?? {}).filter(([, { ends }]) => ends.includes(node));
      const sources = here.map(([link]) => [link, lab.folderSource(node, link, source)]);
      return lab.startBridge(node, { links: Object.fromEntries(sources), ...fields });
    },

    /** Writes the file at each end that is in this deployment. */
    feed(link, name, bytes) {
      const ends = lab.network.links[link].ends.filter((node) => lab.network.nodes[node]);
      for (const node of ends) write(join(lab.folder(node, link), name), bytes);
    },
  };
  if (firstNetwork.nodes || firstNetwork.seal) await lab.apply(firstNetwork);
  return lab;
}

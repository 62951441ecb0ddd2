import { Bridge } from "../../hsm-bridge/bridge.ts";
import { loadBridgeConfig } from "../../hsm-bridge/config.ts";
import { Lifetime } from "../lifetime.ts";
import { openLog } from "../log.ts";
import { type OutputFlags, show } from "../output.ts";

export async function bridge(flags: OutputFlags & { config: string; check?: boolean }): Promise<void> {
  const config = loadBridgeConfig(flags.config, process.env);
  if (flags.check) {
    const sources = [...config.sources].map(
      ([link, source]) => `${link} (${"folder" in source ? "folder" : "device"})`,
    );
    return show(
      flags,
      { valid: true, sources },
      () =>
        `${flags.config} is valid. Sources: ${sources.join(", ") || "none"}. \`keyhop doctor --bridge\` also tries them.`,
    );
  }
  await Lifetime.run((lifetime) => {
    const running = new Bridge(config, openLog());
    lifetime.atEnd(() => running.stop());
    return lifetime.untilStopped();
  });
}

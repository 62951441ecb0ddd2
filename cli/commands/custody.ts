import type { Command } from "commander";
import { group, verb, withDeployment } from "./flags.ts";

const verbs = (): Promise<typeof import("../verbs/custody.ts")> => import("../verbs/custody.ts");
const backups = (): Promise<typeof import("../verbs/backup.ts")> => import("../verbs/backup.ts");

export function addCustodyVerbs(program: Command): void {
  const custody = group(
    program,
    "custody",
    "see, rotate and withdraw the keys that seal stored key",
    "keyhop custody status",
  );
  const plain = (usage: string, description: string, flags = ""): Command =>
    verb(custody, usage, description, `keyhop custody ${usage} ${flags}`.trim());

  withDeployment(plain("status", "show what each node's key is sealed under")).action(async (flags) =>
    (await verbs()).status(flags),
  );
  withDeployment(
    plain("rotate", "change the sites' storage keys now, and move all stored key to the current ones"),
  )
    .option("--node <name>", "only this node")
    .action(async (flags) => (await verbs()).rotate(flags));
  plain("new-secret", "begin to replace the Worker secret STORAGE_KEY")
    .option("--dir <dir>", "the folder that keyhop init wrote", ".")
    .action(async (flags) => (await verbs()).newSecret(flags));
  plain(
    "withdraw",
    "at a site: destroy every storage key, and with them all key that is stored for the node",
    "--config bridge.toml",
  )
    .requiredOption("--config <file>", "the bridge file")
    .option("--yes", "do not ask")
    .action(async (flags) => (await verbs()).withdraw(flags));
  plain("resume", "at a site: let the bridge make storage keys again", "--config bridge.toml")
    .requiredOption("--config <file>", "the bridge file")
    .action(async (flags) => (await verbs()).resume(flags));

  withDeployment(
    verb(
      program,
      "backup <folder>",
      "save the configuration, tokens, pairings, policy state and journal; never link key",
      "keyhop backup backups/monday",
    ),
  )
    .option("--bridge <file>", "at a site: save this bridge's import record instead")
    .action(async (folder, flags) => (await backups()).backup(folder, flags));
  withDeployment(
    verb(program, "restore <folder>", "put a backup into a new deployment", "keyhop restore backups/monday"),
  )
    .option("--bridge <file>", "at a site: give this bridge, which has none, its import record")
    .action(async (folder, flags) => (await backups()).restore(folder, flags));
}

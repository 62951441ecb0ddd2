import { randomBytes } from "node:crypto";
import { dirname, resolve } from "node:path";
import { setTimeout } from "node:timers/promises";
import { type Custody, custodySchema } from "../../core/admin/custody.ts";
import { isRefusal } from "../../core/refusal.ts";
import { secretProblem } from "../../core/secrets.ts";
import { LOST_SECRET } from "../../core/storage-keys.ts";
import { counted } from "../../core/units.ts";
import { readBridgeFile } from "../../hsm-bridge/config.ts";
import { CustodyDesk } from "../../hsm-bridge/custody/custody-desk.ts";
import { WitnessRecord } from "../../hsm-bridge/custody/witness-record.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { writeJson } from "../../hsm-bridge/write-file.ts";
import { asOperator, type DeploymentFlags } from "../admin-client.ts";
import { readDeploymentFile, readSecrets } from "../deployment-file.ts";
import { EXIT_NO, type OutputFlags, progress, show } from "../output.ts";
import { confirm } from "../prompt.ts";
import { shellWord } from "../shell.ts";
import { table } from "../table.ts";
import { withToken } from "./keys.ts";

type Flags = DeploymentFlags & OutputFlags;

const POLL_MS = 500;

/** A move that has not advanced for this long is waiting for something. */
const STALL_MS = 45_000;

export async function status(flags: Flags): Promise<void> {
  show(
    flags,
    custodySchema.parse(await asOperator(flags, (admin) => admin.call("/admin/custody"))),
    describe,
  );
}

export function rotate(flags: Flags & { node?: string }): Promise<void> {
  return asOperator(flags, async (admin) => {
    const leftIn = ({ nodes }: Custody): number =>
      nodes.reduce(
        (sum, one) =>
          sum +
          (one.node === (flags.node ?? one.node) ? one.objects_to_move + Number(one.has_keys_to_destroy) : 0),
        0,
      );
    let custody = custodySchema.parse(await admin.call("/admin/custody/rotate", { node: flags.node }));
    for (let advancedAt = Date.now(); leftIn(custody) > 0 && Date.now() - advancedAt < STALL_MS; ) {
      progress(`${leftIn(custody)} to go…`);
      await setTimeout(POLL_MS);
      const before = leftIn(custody);
      custody = custodySchema.parse(await admin.call("/admin/custody"));
      if (leftIn(custody) < before) advancedAt = Date.now();
    }
    progress();

    const isDone = leftIn(custody) === 0;
    const advice = flags.node
      ? ""
      : custody.has_previous_secret
        ? " Nothing needs STORAGE_KEY_PREVIOUS now: remove that secret."
        : "\nThe Worker has no STORAGE_KEY_PREVIOUS. If you are replacing its secret, it does not have the new one yet: give it both, and run this again.";
    if (!isDone) process.exitCode = EXIT_NO;
    show(
      flags,
      { done: isDone, ...custody },
      () =>
        `${describe(custody)}\n\n${isDone ? `All key is under the current storage keys.${advice}` : "The move is not finished, and goes on by itself; `keyhop status` says what holds it up."}`,
    );
  });
}

export function newSecret(flags: OutputFlags & { dir: string }): void {
  const path = readDeploymentFile(flags.dir).secrets_file;
  const secrets = readSecrets(path);
  const problem = secretProblem(secrets);
  if (problem) throw new OperatorError(`${path}: ${problem}`);
  if (secrets.STORAGE_KEY_PREVIOUS)
    throw new OperatorError(
      `${path} still has STORAGE_KEY_PREVIOUS; finish with \`keyhop custody rotate\`, and remove it when that says so`,
    );
  writeJson(path, {
    ...secrets,
    STORAGE_KEY: randomBytes(32).toString("hex"),
    STORAGE_KEY_PREVIOUS: secrets.STORAGE_KEY,
  });
  show(
    flags,
    { path },
    () => `Wrote a new STORAGE_KEY to ${path}, and kept the old one as STORAGE_KEY_PREVIOUS.
1. Give the Worker both: restart \`keyhop serve\`, or run: npx wrangler secret bulk ${shellWord(path)}
2. Move all stored key: keyhop custody rotate`,
  );
}

export async function withdraw(flags: OutputFlags & { config: string; yes?: boolean }): Promise<void> {
  const record = recordOf(flags.config);
  if (!flags.yes)
    await confirm(
      "this destroys all key that is stored at this node, and the keys that wait to be redeemed here",
      "Nothing was withdrawn",
    );
  // From here on the bridge lends no key, even if the token cannot be reached.
  record.withdraw();
  const destroyed = await withToken(flags, (token) =>
    new CustodyDesk(record, token).destroyBelow(Number.MAX_SAFE_INTEGER),
  );
  if (isRefusal(destroyed))
    throw new OperatorError(
      `the bridge now lends no key, but ${destroyed.reason}; run this again to destroy them`,
    );
  const outcome =
    destroyed.length > 0
      ? `Destroyed ${counted(destroyed.length, "storage key")}. Within 15 s the node serves nothing.`
      : 'The token held no storage key, so NOTHING WAS DESTROYED. A node that does not have custody = "site" goes on serving.';
  show(
    flags,
    { destroyed },
    () =>
      `${outcome}\nThe bridge makes no storage key until: keyhop custody resume --config ${shellWord(flags.config)}`,
  );
}

export function resume(flags: OutputFlags & { config: string }): void {
  recordOf(flags.config).resume();
  show(
    flags,
    { resumed: true },
    () => "The bridge may make storage keys again. The node starts with empty pools.",
  );
}

function recordOf(config: string): WitnessRecord {
  const { state_dir, token } = readBridgeFile(config);
  if (!token) throw new OperatorError(`${config} has no [token], so this site keeps no storage key`);
  return new WitnessRecord(resolve(dirname(config), state_dir));
}

function describe({ nodes }: Custody): string {
  return table([
    ["NODE", "CUSTODY", "KEY MADE", "OBJECTS", "TO MOVE", "FAULT"],
    ...nodes.map(
      ({ node, mode, storage_key_made_at: madeAt, objects, objects_to_move, objects_unreadable, fault }) => [
        node,
        mode,
        madeAt ? new Date(madeAt).toISOString() : "",
        `${objects}`,
        `${objects_to_move}`,
        fault ?? (objects_unreadable > 0 ? LOST_SECRET : ""),
      ],
    ),
  ]);
}

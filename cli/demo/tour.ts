import { z } from "zod";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { HttpRefusal, JsonClient } from "../https-client.ts";
import type { Credentials } from "../pki.ts";
import type { DemoInfo } from "./info.ts";
import { waitFor } from "./waiting.ts";

const FIRST_KEY_MS = 120_000;

const keySchema = z.object({ key_ID: z.string(), key: z.string() });
const containerSchema = z.object({ keys: z.tuple([keySchema]) });
const statusSchema = z.object({ stored_key_count: z.number() });

export function keysPath(other: string, verb: string): string {
  return `/api/v1/keys/${encodeURIComponent(other)}/${verb}`;
}

/** Has two SAEs fetch one key, and throws unless all goes as promised. */
export async function tour(info: DemoInfo, masterId: string, slaveId: string): Promise<void> {
  const master = new JsonClient(info, info.saes[masterId] as Credentials);
  const slave = new JsonClient(info, info.saes[slaveId] as Credentials);
  const storedKeys = async (): Promise<number> =>
    statusSchema.parse(await master.call(keysPath(slaveId, "status"))).stored_key_count;
  // A key is shown by a digest, so that none reaches a terminal's log.
  const shown = (key: string): string => `SHA-256 ${sha256Hex(Buffer.from(key, "base64")).slice(0, 32)}…`;
  try {
    await waitFor("the link's first key", FIRST_KEY_MS, async () => (await storedKeys()) > 0);
    console.log(
      `  1. The devices' key has come through the bridges: ${await storedKeys()} keys are in stock.`,
    );

    const [issued] = containerSchema.parse(await master.call(keysPath(slaveId, "enc_keys"))).keys;
    console.log(`  2. ${masterId} asks for a key, and gets ID ${issued.key_ID}\n       ${shown(issued.key)}`);

    const redeem = (): Promise<unknown> =>
      slave.call(`${keysPath(masterId, "dec_keys")}?key_ID=${issued.key_ID}`);
    const [redeemed] = containerSchema.parse(await redeem()).keys;
    console.log(`  3. ${slaveId} redeems that ID\n       ${shown(redeemed.key)}`);
    if (redeemed.key !== issued.key) throw new OperatorError("The two SAEs got different keys.");
    console.log("     Both SAEs hold the same key.");

    const again = await redeem().catch((error) => error);
    if (!(again instanceof HttpRefusal && again.status === 400))
      throw new OperatorError("A key was not refused a second time.");
    console.log(`  4. A second try is refused: ${again.message}`);
  } finally {
    await Promise.all([master.close(), slave.close()]);
  }
}

import * as z from "zod";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { networkFileSchema } from "../../core/network/schema.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import type { AdminClient } from "../admin-client.ts";
import { type IssuedKey, SaeClient } from "../etsi014-client.ts";
import { HttpRefusal } from "../https-client.ts";
import type { Narrator } from "../output.ts";
import type { Credentials } from "../pki.ts";
import { waitFor } from "../waiting.ts";
import type { DemoInfo } from "./info.ts";

const FIRST_KEY_MS = 120_000;

const statusSchema = z.object({
  status_extension: z.object({
    path: z.array(z.string()).default([]),
    links: z.array(z.string()).default([]),
    buffered_key_count: z.number(),
    obstacle: z.string().optional(),
  }),
});

export async function isStocked(admin: AdminClient): Promise<boolean> {
  return (await admin.network()).links.every((link) => link.stock_bits);
}

/** Has two SAEs share a key over each side of the ring, and throws unless all goes as promised. */
export async function tour(
  info: DemoInfo,
  admin: AdminClient,
  masterId: string,
  slaveId: string,
  say: Narrator,
): Promise<void> {
  const master = new SaeClient(info, info.saes[masterId] as Credentials);
  const slave = new SaeClient(info, info.saes[slaveId] as Credentials);
  const status = async (): Promise<z.infer<typeof statusSchema>["status_extension"]> =>
    statusSchema.parse(await master.status(slaveId)).status_extension;
  const redeem = (id: string): Promise<IssuedKey[]> => slave.decKeys(masterId, [id]);

  /** Gives the key's ID, and a link that it crossed. */
  const shareOne = async (): Promise<{ id: string; link: string }> => {
    await waitFor("a path with key", FIRST_KEY_MS, async () => (await status()).obstacle === undefined);
    const { path, links, buffered_key_count } = await status();
    // Buffered keys came by an earlier path, so the one that is shown is the first after them.
    const issued = (await master.encKeys(slaveId, { number: Math.min(buffered_key_count + 1, 1024) })).at(-1);
    const [redeemed] = await redeem(issued?.key_ID ?? "");
    if (!issued || redeemed?.key !== issued.key) throw new OperatorError("The two SAEs got different keys.");
    // A key is shown by a digest, so that none reaches a terminal's log.
    const shown = (key: string): string => `SHA-256 ${sha256Hex(Buffer.from(key, "base64")).slice(0, 32)}…`;
    say(`     path: ${path.join(" → ")}
     ${masterId} gets ID ${issued.key_ID}
       ${shown(issued.key)}
     ${slaveId} redeems that ID
       ${shown(redeemed.key)}
     Both SAEs hold the same key.`);
    return { id: issued.key_ID, link: links[0] ?? "" };
  };

  const network = networkFileSchema.parse((await admin.config()).network);
  try {
    await waitFor("key on every link", FIRST_KEY_MS, () => isStocked(admin));
    say("Quantum keys");
    say("  1. A key crosses two hops, under one-time pads.");
    const { id, link } = await shareOne();
    const again = await redeem(id).catch((error) => error);
    if (!(again instanceof HttpRefusal && again.status === 400))
      throw new OperatorError("A key was redeemed twice.");
    say(`  2. A second try is refused: ${again.message}`);

    say(`  3. The operator drains ${link} for a moment, and the next key goes the other way round.`);
    const links = { ...network.links, [link]: { ...network.links[link], drained: true } };
    await admin.apply({ network: { ...network, links } });
    if ((await shareOne()).link === link) throw new OperatorError("A drained link was used.");
  } finally {
    await Promise.all([admin.apply({ network }), master.close(), slave.close()]);
  }
}

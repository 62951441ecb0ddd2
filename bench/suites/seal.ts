import { Ed25519Keypair } from "@mysten/sui/keypairs/ed25519";
import type { SealInfo } from "../../cli/demo/info.ts";
import type { Lifetime } from "../../cli/lifetime.ts";
import { fetchTrusting, ownerApproval, sealClient, sessionOf, suiAt } from "../../cli/sui/sdk.ts";
import { alternated, quantile, timed } from "../load.ts";
import type { Report } from "../report.ts";
import { startFloor, startRig } from "../rig.ts";

const ROUNDS = 7;

/** The SDK's own request, sent again and again, beside a Worker that does only the curve operations. */
export async function seal(lifetime: Lifetime, report: Report): Promise<void> {
  const curves = await startFloor(lifetime, "curves");
  const rig = await startRig(lifetime, {
    seal: { network: "localnet", seal_package: "0x5ea1", key_server_object_id: "0x51" },
  });
  const { serviceId, suiUrl, packageId } = rig.seal as SealInfo;
  const [sui, user, trusted] = [suiAt(suiUrl), new Ed25519Keypair(), fetchTrusting(rig.server.ca as string)];
  const rows = [["IDs", "fetch_key ms", "curves alone ms"]];
  let ratios: number[] = [];
  for (const count of [1, 100]) {
    const ids = Array.from(
      { length: count },
      (_, i) => user.toSuiAddress().slice(2) + Buffer.of(i).toString("hex"),
    );
    let sent: Parameters<typeof fetch> = [""];
    const recording: typeof fetch = (...args) => {
      sent = [args[0], { ...args[1], signal: undefined }];
      return trusted(...args);
    };
    const asked = {
      ids,
      threshold: 1,
      sessionKey: await sessionOf(sui, user, packageId),
      txBytes: await ownerApproval(sui, packageId, ids),
    };
    await sealClient(sui, [serviceId], { fetch: recording }).fetchKeys(asked);
    const body = JSON.parse(sent[1]?.body as string);
    const [g1, g2] = [body.enc_key, body.enc_verification_key].map((text) =>
      Buffer.from(text, "base64").toString("hex"),
    );
    const fetchKeys = async (): Promise<void> => {
      const { decryption_keys } = (await (await trusted(...sent)).json()) as { decryption_keys?: unknown[] };
      if (decryption_keys?.length !== count) throw new Error("fetch_key failed");
    };
    const { whole, bare } = await alternated(
      {
        whole: () => timed(fetchKeys),
        bare: () => timed(() => curves.send("/", JSON.stringify({ g1, g2, count }))),
      },
      { rounds: ROUNDS },
    );
    rows.push([`${count}`, ...[whole, bare].map((times) => quantile(times, 0.5).toFixed(1))]);
    ratios = whole.map((time, i) => time / (bare[i] ?? 0));
  }
  report.table(`Seal: median of ${ROUNDS} rounds`, rows);
  report.judge("Seal, 100 IDs: time, to the curve operations alone", ratios, { atMost: 1.3 });
}

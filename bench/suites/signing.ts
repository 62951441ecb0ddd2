import { makeAuthInfoBytes, makeSignBytes, makeSignDoc, Registry } from "@cosmjs/proto-signing";
import { MsgSend } from "cosmjs-types/cosmos/bank/v1beta1/tx";
import { profile } from "../../chaos/inspector.ts";
import { freePort } from "../../chaos/wire.ts";
import { pairClient, transferMessage } from "../../cli/demo/signing-tour.ts";
import type { Lifetime } from "../../cli/lifetime.ts";
import { waitFor } from "../../cli/waiting.ts";
import { SWEEP_DELAY_MS } from "../../core/limits.ts";
import { addressOf } from "../../core/signing/addresses.ts";
import { SYSTEM } from "../../core/signing/solana/programs.ts";
import { LeanClient } from "../client.ts";
import { alternated, CONNECTIONS, load } from "../load.ts";
import { type Report, ratios } from "../report.ts";
import { startFloor, startRig } from "../rig.ts";

const REQUESTS = 2400;
const limits = {
  enabled: true,
  max_signs_per_minute: 1e6,
  max_signs_per_day: 1e6,
  daily_cap_lamports: `${1e15}`,
};

/** One key for each chain, under rates and a daily cap. Every transaction is new, so each is charged and signed. */
export async function signing(lifetime: Lifetime, report: Report): Promise<void> {
  const floor = await startFloor(lifetime);
  const inspectorPort = await freePort();
  const keys = [
    { label: "solana", chain: "solana", policy: { ...limits, allowed_programs: [{ id: SYSTEM }] } },
    {
      label: "cosmos",
      chain: "cosmos",
      policy: { ...limits, allowed_messages: [{ type_url: MsgSend.typeUrl }] },
    },
  ];
  const rig = await startRig(lifetime, { nodes: { site: {} }, keys }, { token: "softhsm", inspectorPort });
  await waitFor(
    "the HSM",
    30_000,
    async () => ((await rig.admin.call("/health")) as { hsm_up: boolean }).hsm_up,
  );
  const [solana, cosmos] = await Promise.all(
    (["solana", "cosmos"] as const).map(async (chain) => {
      const { client: paired, bearer: token } = await pairClient(rig.server, rig.admin, chain, "bench");
      await paired.close();
      const client = new LeanClient(rig.server, { token });
      lifetime.atEnd(() => client.close());
      const publicKey = await rig.publicKey("site", chain);
      return {
        client,
        publicKey,
        address: addressOf({ chain, address_style: "cosmos", default_hrp: "cosmos" }, publicKey),
      };
    }),
  );
  if (!solana || !cosmos) return;

  let sequence = 0;
  const signDoc = (): Uint8Array => {
    const value = {
      fromAddress: cosmos.address,
      toAddress: cosmos.address,
      amount: [{ denom: "uatom", amount: "5" }],
    };
    const pubkey = {
      typeUrl: "/cosmos.crypto.secp256k1.PubKey",
      value: Uint8Array.of(10, 33, ...cosmos.publicKey),
    };
    const body = new Registry().encodeTxBody({ messages: [{ typeUrl: MsgSend.typeUrl, value }] });
    const authInfo = makeAuthInfoBytes(
      [{ pubkey, sequence: sequence++ }],
      value.amount,
      200_000,
      undefined,
      undefined,
    );
    return makeSignBytes(makeSignDoc(body, authInfo, "cosmoshub-4", 1));
  };
  const prepared = (make: () => Uint8Array): string[] =>
    Array.from({ length: REQUESTS }, () => Buffer.from(make()).toString("base64"));
  const loads = {
    floor: () => load(8000, () => floor.send("/")),
    "/sign/solana": () => {
      const messages = prepared(() =>
        transferMessage(solana.address, "4vJ9JU1bJJE96FWSJKvHsmmFADCg4gpZQff4P3bkLKi", 5n),
      );
      return load(REQUESTS, (i) =>
        solana.client.send("/sign/solana", JSON.stringify({ label: "solana", message_b64: messages[i] })),
      );
    },
    "/sign/cosmos": () => {
      const docs = prepared(signDoc);
      return load(REQUESTS, (i) =>
        cosmos.client.send(
          "/sign/cosmos",
          JSON.stringify({
            label: "cosmos",
            sign_doc_b64: docs[i],
            expected_chain_id: "cosmoshub-4",
          }),
        ),
      );
    },
  };
  const rounds = await alternated(loads, { pauseMs: SWEEP_DELAY_MS + 300 });
  const parts = {
    "verifying the HSM's signature": /^verify\d*$/,
    "decoding, judging and charging": /^#begin$/,
  };
  report.table(
    "Where workerd's time goes in /sign/cosmos",
    await profile(inspectorPort, parts, loads["/sign/cosmos"]),
  );
  report.loads(`Signing on SoftHSM, ${CONNECTIONS} connections`, rounds);
  for (const name of ["/sign/solana", "/sign/cosmos"] as const)
    report.judge(`${name} on SoftHSM: requests/s, to the floor's`, ratios(rounds[name], rounds.floor), {
      atLeast: 0.35,
    });
}

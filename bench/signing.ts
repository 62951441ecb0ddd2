import { makeAuthInfoBytes, makeSignBytes, makeSignDoc, Registry } from "@cosmjs/proto-signing";
import { MsgSend } from "cosmjs-types/cosmos/bank/v1beta1/tx";
import { pairClient, transferMessage } from "../cli/demo/signing-tour.ts";
import type { Lifetime } from "../cli/lifetime.ts";
import { waitFor } from "../cli/waiting.ts";
import { addressOf } from "../core/signing/addresses.ts";
import { SYSTEM } from "../core/signing/solana/programs.ts";
import { alternated, CONNECTIONS, load, medianOf, ROUNDS } from "./load.ts";
import { besideFloor, columnsFor, judgeRounds, printTable } from "./report.ts";
import { startFloor, startRig } from "./rig.ts";

const REQUESTS = 600;
const limits = {
  enabled: true,
  max_signs_per_minute: 1e6,
  max_signs_per_day: 1e6,
  daily_cap_lamports: `${1e15}`,
};

/** One key for each chain, under rates and a daily cap. Every transaction is new, so each is charged and signed. */
export async function signing(lifetime: Lifetime): Promise<void> {
  const floor = await startFloor(lifetime);
  const keys = [
    { label: "solana", chain: "solana", policy: { ...limits, allowed_programs: [{ id: SYSTEM }] } },
    {
      label: "cosmos",
      chain: "cosmos",
      policy: { ...limits, allowed_messages: [{ type_url: MsgSend.typeUrl }] },
    },
  ];
  const rig = await startRig(lifetime, { nodes: { site: {} }, keys }, { token: "softhsm" });
  await waitFor(
    "the HSM",
    30_000,
    async () => ((await rig.admin.call("/health")) as { hsm_up: boolean }).hsm_up,
  );
  const [solana, cosmos] = await Promise.all(
    (["solana", "cosmos"] as const).map(async (chain) => {
      const { client } = await pairClient(rig.server, rig.admin, chain, "bench");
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
  const rounds = await alternated({
    floor: () => load(1500, () => floor.call("/")),
    "/sign/solana": () => {
      const messages = prepared(() =>
        transferMessage(solana.address, "4vJ9JU1bJJE96FWSJKvHsmmFADCg4gpZQff4P3bkLKi", 5n),
      );
      return load(REQUESTS, (i) =>
        solana.client.call("/sign/solana", { label: "solana", message_b64: messages[i] }),
      );
    },
    "/sign/cosmos": () => {
      const docs = prepared(signDoc);
      return load(REQUESTS, (i) =>
        cosmos.client.call("/sign/cosmos", {
          label: "cosmos",
          sign_doc_b64: docs[i],
          expected_chain_id: "cosmoshub-4",
        }),
      );
    },
  });
  printTable(
    `Signing on SoftHSM: ${CONNECTIONS} connections, median of ${ROUNDS} rounds (ratio to the floor)`,
    [
      columnsFor("signatures"),
      ...Object.entries(rounds).map(([name, samples]) =>
        besideFloor(name, medianOf(samples), medianOf(rounds.floor)),
      ),
    ],
  );
  for (const name of ["/sign/solana", "/sign/cosmos"] as const) {
    const shares = rounds[name].map(({ perSecond }, i) => perSecond / (rounds.floor[i]?.perSecond ?? 0));
    judgeRounds(`${name}, share of the floor's rate`, shares, { atLeast: 0.25 });
  }
}

/** The whole stack, and the key verbs, on each kind of token. */
import { randomBytes } from "node:crypto";
import { existsSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { keccak256, Secp256k1, Secp256k1Signature, sha256 } from "@cosmjs/crypto";
import { DirectSecp256k1HdWallet } from "@cosmjs/proto-signing";
import { bech32 } from "@scure/base";
import { getTransferCheckedInstruction } from "@solana-program/token";
import { beforeAll, describe, expect, test } from "vitest";
import { SYSTEM, TOKEN } from "../../core/signing/solana/programs.ts";
import { pointFor, publicKeyFrom } from "../../hsm-bridge/token/pkcs11/curves.ts";
import { slotsLabelled, useModule } from "../../hsm-bridge/token/pkcs11/module.ts";
import { run } from "../harness/command.ts";
import { accountFrom, coin, SEND, send, signDoc } from "../harness/cosmos.ts";
import { write } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";
import {
  fill,
  hasSoftHsm,
  keyTables,
  newToken,
  outcome,
  PIN,
  pair,
  signatureOf,
} from "../harness/signing.ts";
import { addressFrom, compile, newChain, ownAccount, signerAt, transfer } from "../harness/solana.ts";

const [FRIEND, MINT, TABLE] = ["friend", "mint", "table"].map(addressFrom);
const MNEMONIC = `${"abandon ".repeat(11)}about`;
const solanaPolicy = {
  enabled: true,
  daily_cap_lamports: "1000000000000",
  allowed_programs: [{ id: SYSTEM }, { id: TOKEN }],
  allowed_mints: [{ mint: MINT }],
};
const cosmosPolicy = { enabled: true, allowed_messages: [{ type_url: SEND }] };
const KEYS = [
  { label: "sol", chain: "solana", object_id: 0x101, policy: solanaPolicy },
  { label: "hub", chain: "cosmos", policy: cosmosPolicy },
  { label: "inj", chain: "cosmos", address_style: "evm", default_hrp: "inj", policy: cosmosPolicy },
];

describe.each(["software", ...(hasSoftHsm() ? ["softhsm"] : [])])("on a %s token", (kind) => {
  let lab;
  let token;
  let made;
  let bridge;
  let sol;
  const startBridge = async (fields) => {
    await bridge?.stop();
    await lab.untilConnected("site", false);
    bridge = await lab.startBridge("site", { token: token.table, keys: keyTables(KEYS), ...fields });
    await lab.untilConnected("site");
  };
  const signOne = () => sol.solana(compile(made.sol.address, [transfer(made.sol.address, FRIEND, 1)]));
  const spent = async () => (await sol.runtime()).daily_spend[0].spent;
  const isUp = async () => (await sol.get("/health")).body.hsm_up;

  beforeAll(async () => {
    lab = await startLab({ nodes: { site: {} }, keys: KEYS });
    token = newToken(kind);
    made = await fill(token, KEYS);
    await startBridge();
    sol = await pair(lab, "sol");
  });

  test("Solana transactions from @solana/kit execute: legacy, version 0, and tokens", async () => {
    const key = (await sol.get("/policy")).body.address;
    const chain = newChain();
    const [source, destination] = await Promise.all(
      [key, FRIEND].map((owner) => ownAccount(owner, MINT, TOKEN)),
    );
    chain.fund(key, 10n ** 10n);
    chain.addTable(TABLE, [FRIEND]);
    chain.addMint(MINT, TOKEN);
    chain.addTokens(source, TOKEN, MINT, key, 50n);
    chain.addTokens(destination, TOKEN, MINT, FRIEND, 0n);
    for (const message of [
      compile(key, [transfer(key, FRIEND, 1_000_000)]),
      compile(key, [transfer(key, FRIEND, 2_000_000)], { version: 0, tables: { [TABLE]: [FRIEND] } }),
      compile(key, [
        getTransferCheckedInstruction({
          source,
          destination,
          mint: MINT,
          authority: signerAt(key),
          amount: 20,
          decimals: 0,
        }),
      ]),
    ]) {
      const signed = await sol.solana(message, {
        address_lookup_tables: [{ key: TABLE, addresses: [FRIEND] }],
      });
      expect(chain.run(message, { [key]: signatureOf(signed) })).toBeUndefined();
    }
    expect([chain.svm.getBalance(FRIEND), chain.tokens(destination).amount]).toEqual([3_000_000n, 20n]);
    expect(await spent()).toBe(`${10n ** 10n - chain.svm.getBalance(key)}`);
  });

  test.each([
    ["hub", "SHA-256", kind === "softhsm" ? 400 : 20, sha256, undefined],
    ["inj", "Keccak-256", 20, keccak256, "/injective.crypto.v1beta1.ethsecp256k1.PubKey"],
  ])(
    "SignDocs of %s verify with CosmJS over %s, %i times in a row, with a low S",
    async (label, _, times, digest, keyType) => {
      const signer = await pair(lab, label);
      const { publicKey, address } = made[label];
      for (let i = 0; i < times; i++) {
        const doc = signDoc(publicKey, [send(address, accountFrom("friend"), coin(i))], { keyType });
        const signature = signatureOf(await signer.cosmos(doc));
        expect(
          await Secp256k1.verifySignature(
            Secp256k1Signature.fromFixedLength(signature),
            digest(doc),
            publicKey,
          ),
        ).toBe(true);
        expect(signature[32]).toBeLessThan(0x80);
      }
    },
  );

  test("the site has the last word: its stop switch, its ceiling and its list, and none of them costs allowance", async () => {
    const before = await spent();
    const stop = write(join(lab.dir, "nodes/site/state/STOP"), "");
    expect((await signOne()).body).toEqual({
      code: "hsm_unavailable",
      error: "hsm: the site has stopped all signing",
    });
    rmSync(stop);
    await startBridge({ keys: { hub: { chain: "cosmos" } } });
    expect((await signOne()).body.error).toMatch(/does not list the key "sol"/);
    await expect.poll(isUp).toBe(false);
    expect(await spent()).toBe(before);

    await startBridge({ keys: { sol: { chain: "solana", max_signs_per_minute: 2 } } });
    const answers = [await signOne(), await signOne(), await signOne()];
    expect(answers.map(outcome)).toEqual(["200", "200", "503 hsm_unavailable"]);
    expect(Number(answers[2].headers["retry-after"])).toBeGreaterThan(30);
    await startBridge();
    await expect.poll(isUp).toBe(true);
  });

  test("another key under the same label signs nothing until the network file names its address", async () => {
    const other = newToken(kind);
    const { address } = (await fill(other, KEYS.slice(0, 1))).sol;
    await startBridge({ token: other.table });
    expect((await signOne()).body.error).toMatch(/is now another key/);
    await lab.add({ keys: KEYS.with(0, { ...KEYS[0], address }) });
    expect((await sol.solana(compile(address, [transfer(address, FRIEND, 1)]))).status).toBe(200);
    await lab.add({ keys: KEYS.with(0, { ...KEYS[0], address: made.sol.address }) });
    await startBridge();
  });

  if (kind === "softhsm") {
    test("signing goes on when the sessions are closed, and when the token has gone and come back", async () => {
      const closeSessions = () => {
        const { api, release } = useModule(token.settings.module, {});
        api.C_CloseAllSessions(slotsLabelled(api, token.settings.label)[0]);
        release();
      };
      expect(outcome(await signOne())).toBe("200");
      closeSessions();
      expect(outcome(await signOne())).toBe("200");

      const before = await spent();
      closeSessions();
      renameSync(join(token.folder, "tokens"), join(token.folder, "away"));
      expect(outcome(await signOne())).toBe("503 hsm_unavailable");
      await expect.poll(isUp).toBe(false);
      expect(await spent()).toBe(before);
      renameSync(join(token.folder, "away"), join(token.folder, "tokens"));
      await expect.poll(async () => outcome(await signOne())).toBe("200");
    });

    test("a wrong PIN is named as the cause, and no PIN is shown", async () => {
      await startBridge({
        token: { ...token.table, pin: { file: write(join(lab.dir, "wrong"), "pin-0000") } },
      });
      const { text } = await signOne();
      expect(text).toMatch(/refused the PIN/);
      expect(text + lab.logged.join()).not.toMatch(new RegExp(`pin-0000|${PIN}`));
      await bridge.stop();
    });
  }

  test("keys come from a mnemonic on the standard paths, and go out and back under wrap", async () => {
    const siteWith = async (name) => {
      const config = await lab.bridgeFile(name, { token: newToken(kind).table });
      return async (...args) => {
        const { code, output } = await run(["keys", ...args, "--config", config, "--json"]);
        return code === 0 ? JSON.parse(output) : output;
      };
    };
    const [first, second] = [await siteWith("first"), await siteWith("second")];
    const words = ["--mnemonic-file", write(join(lab.dir, "words"), `${MNEMONIC}\r\n`)];
    const provision = (label, ...flags) => first("provision", "--label", label, ...words, ...flags);
    const [{ address: cosmos }] = await (await DirectSecp256k1HdWallet.fromMnemonic(MNEMONIC)).getAccounts();
    expect((await provision("c", "--chain", "cosmos", "--object-id", "0x100")).address).toBe(cosmos);
    expect(
      (await provision("s", "--chain", "solana", ...(kind === "software" ? ["--no-backup"] : []))).address,
    ).toBe("HAgk14JpMQLgt6rVgv7cBQFJWFto5Dqxi472uT3DKpqk");
    const evm = (await provision("e", "--chain", "cosmos", "--address-style", "evm")).address;
    expect(Buffer.from(bech32.decodeToBytes(evm).bytes).toString("hex")).toBe(
      "9858effd232b4033e47d90003d41ec34ecaeda94",
    );
    expect(await first("generate", "--label", "c", "--chain", "cosmos")).toMatch(/already has that label/);

    const out = join(lab.dir, "backup.json");
    const wrapping = (name) => [
      "--wrap-key-file",
      write(join(lab.dir, name), randomBytes(32).toString("hex")),
    ];
    const wrap = wrapping("wrap");
    expect(await first("backup", ...wrap, "--out", out)).toMatch(/THE KEY "s" CANNOT BE BACKED UP/);
    expect(existsSync(out)).toBe(false);
    await first("backup", ...wrap, "--out", out, "--label", "c");
    expect(await second("restore", ...wrapping("wrong"), "--in", out)).toMatch(/"c" was not restored/);
    expect(await second("restore", ...wrap, "--in", out)).toEqual({ restored: ["c"] });
    expect(await second("list")).toMatchObject([{ label: "c", object_id: 256, address: cosmos }]);
    await bridge.stop();
  });

  test("a public point is read with or without its DER wrapping", () => {
    for (const { label, chain } of KEYS) {
      const wrapped = pointFor(chain, made[label].publicKey);
      for (const point of [wrapped, wrapped.subarray(2)])
        expect(publicKeyFrom(chain, point)).toEqual(Uint8Array.from(made[label].publicKey));
    }
  });
});

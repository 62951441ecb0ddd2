/** Load on all three services. Every request and its answer goes into the history. */

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { Ed25519Keypair } from "@mysten/sui/keypairs/ed25519";
import { Agent } from "undici";
import { transferMessage } from "../cli/demo/signing-tour.ts";
import { keysPath } from "../cli/etsi014-client.ts";
import { saeOf } from "../cli/init/templates.ts";
import { ownerApproval, sessionOf, suiAt } from "../cli/sui/sdk.ts";
import { newBearer } from "../cli/verbs/pair.ts";
import { errorCode } from "../hsm-bridge/files.ts";
import { Dice } from "./dice.ts";
import { FRIEND, KEY_LABEL, NODES } from "./network.ts";
import type { World } from "./world.ts";

const ANSWER_MS = 35_000;

/** How long a key may stay out of reach once the faults have ended. */
const GIVE_UP_MS = 90_000;

/** Status 0 is a connection that failed, and -1 one that hung. */
interface Answer {
  readonly status: number;
  readonly body: { keys?: { key_ID: string; key: string }[]; signature_b64?: string; message?: string };
}

type Caller = (path: string, body: unknown, headers?: object) => Promise<Answer>;

export class Clients {
  keysIssued = 0;
  readonly #world: World;
  readonly #pauseMs: number;
  readonly #running: Promise<unknown>[] = [];
  #stoppedAt = Number.POSITIVE_INFINITY;

  /** Each client pauses for `pauseMs` between its requests. */
  constructor(world: World, pauseMs: number) {
    this.#world = world;
    this.#pauseMs = pauseMs;
  }

  async start(seed: string): Promise<void> {
    const saes = new Map(
      NODES.map((node) => [saeOf(node), this.#caller(join(this.#world.dir, "saes", saeOf(node)))]),
    );
    const [a, b, c] = NODES.map(saeOf) as [string, string, string];
    const groups = [
      [a, b],
      [b, a],
      [a, c],
      [c, a],
      [b, c],
      [c, b],
      [a, b, c],
      [a, b],
    ];
    for (const [i, [master = "", ...targets]] of groups.entries()) {
      const dice = new Dice(`${seed} client ${i}`);
      this.#repeat(() => this.#shareKeys(saes, master, targets, dice));
    }
    await Promise.all([this.#startSigning(new Dice(`${seed} signer`)), this.#startSeal()]);
  }

  /** Resolves once every key that was issued has been asked for. */
  async stop(): Promise<void> {
    this.#stoppedAt = Date.now();
    await Promise.all(this.#running);
  }

  #repeat(act: () => Promise<unknown>, pauseMs = this.#pauseMs): void {
    const loop = async (): Promise<void> => {
      while (Date.now() < this.#stoppedAt) await Promise.all([act(), setTimeout(pauseMs)]);
    };
    this.#running.push(loop());
  }

  async #shareKeys(
    saes: ReadonlyMap<string, Caller>,
    master: string,
    targets: readonly string[],
    dice: Dice,
  ): Promise<void> {
    const { history } = this.#world;
    const [slave = "", ...others] = targets;
    const asked = { number: dice.pick([1, 1, 7, 64, 128, 256]), size: dice.pick([256, 256, 256, 512]) };
    const issued = await saes.get(master)?.(keysPath(slave, "enc_keys"), {
      ...asked,
      additional_slave_SAE_IDs: others[0] && others,
    });
    history.note("enc", { master, targets, ...asked, status: issued?.status, ...issued?.body });
    const keys = issued?.body.keys;
    if (!keys) return void (await setTimeout(150));
    this.keysIssued += keys.length;

    const ids = keys.map(({ key_ID }) => key_ID);
    const redeem = async (target: string): Promise<number> => {
      const answer = (await saes.get(target)?.(keysPath(master, "dec_keys"), {
        key_IDs: ids.map((key_ID) => ({ key_ID })),
      })) as Answer;
      history.note("dec", { master, target, first: ids[0], status: answer.status, ...answer.body });
      return answer.status;
    };
    for (const target of targets) {
      // Sometimes twice at once, and sometimes again afterwards.
      const rival = dice.below(8) === 0 && redeem(target);
      while (![200, 400].includes(await redeem(target)) && Date.now() < this.#stoppedAt + GIVE_UP_MS)
        await setTimeout(250);
      await rival;
      if (dice.below(8) === 0) await redeem(target);
    }
  }

  async #startSigning(dice: Dice): Promise<void> {
    const { admin, history, signerAddress } = this.#world;
    const [caller, bearer] = [this.#caller(), newBearer()];
    const { request_id } = (await admin.call("/pair/request", {
      client_id: "chaos",
      label: KEY_LABEL,
      bearer,
    })) as { request_id: string };
    await admin.call(`/admin/pair/${request_id}/approve`, {});
    const sign = async (message: string): Promise<void> => {
      const answer = await caller(
        "/sign/solana",
        { label: KEY_LABEL, message_b64: message },
        { authorization: `Bearer ${bearer}` },
      );
      history.note("sign", {
        transaction: message,
        status: answer.status,
        signature: answer.body.signature_b64,
      });
    };
    // In bursts, so that requests race for the last of the cap. One of them is sent twice.
    this.#repeat(() => {
      const messages = Array.from({ length: 6 }, () =>
        transferMessage(signerAddress, FRIEND, BigInt(1000 + dice.below(50_000))).toString("base64"),
      );
      return Promise.all([...messages, dice.pick(messages)].map(sign));
    }, 700);
  }

  async #startSeal(): Promise<void> {
    const { history, sui: ledger, suiUrl } = this.#world;
    const [sui, packageId, owner, caller] = [
      suiAt(suiUrl),
      ledger.publish("0xa1"),
      new Ed25519Keypair(),
      this.#caller(),
    ];
    const ptb = await ownerApproval(sui, packageId, [owner.toSuiAddress()]);
    for (const user of [owner, new Ed25519Keypair()]) {
      let request = { at: 0, body: {} };
      this.#repeat(async () => {
        if (Date.now() - request.at > 300_000) {
          const session = await sessionOf(sui, user, packageId);
          const [certificate, { encKeyPk, encVerificationKey, requestSignature }] = [
            await session.getCertificate(),
            await session.createRequestParams(ptb),
          ];
          const [enc_key, enc_verification_key, bytes] = [encKeyPk, encVerificationKey, ptb.subarray(1)].map(
            (part) => Buffer.from(part).toString("base64"),
          );
          request = {
            at: Date.now(),
            body: {
              ptb: bytes,
              enc_key,
              enc_verification_key,
              request_signature: requestSignature,
              certificate,
            },
          };
        }
        const { status } = await caller("/v1/fetch_key", request.body, { "client-sdk-version": "1.0.0" });
        history.note("seal", { isOwner: user === owner, status });
      }, 1500);
    }
  }

  #caller(stem?: string): Caller {
    const { url, ca = "" } = this.#world.address;
    const identity = stem && { cert: readFileSync(`${stem}.pem`), key: readFileSync(`${stem}.key`) };
    const agent = new Agent({ connect: { ca: readFileSync(ca), ...identity }, headersTimeout: ANSWER_MS });
    return async (path, body, headers) => {
      try {
        const options = {
          method: "POST",
          headers: { "content-type": "application/json", ...headers },
          body: JSON.stringify(body),
        };
        const response = await agent.request({ origin: url, path, ...options });
        const { keys, signature_b64, message } = (await response.body.json()) as Answer["body"];
        return { status: response.statusCode, body: { keys, signature_b64, message } };
      } catch (error) {
        return { status: errorCode(error) === "UND_ERR_HEADERS_TIMEOUT" ? -1 : 0, body: {} };
      }
    };
  }
}

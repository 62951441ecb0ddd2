/** The messages that Keyhop understands, each brought down to what a policy judges. */
import { bytes, type Decoder, integer, many, message, one, reserved, string } from "./protobuf.ts";
import { type Any, any, type Coin, coin } from "./sign-doc.ts";
import { readExecution } from "./wasm.ts";

export interface Payment extends Coin {
  /** Left out for what is staked or burned. */
  readonly recipient?: string;
  /** As openKMS names it in an error. */
  readonly kind: string;
}

export interface Effect {
  readonly senders: readonly string[];
  readonly payments?: readonly Payment[];
  readonly validators?: readonly string[];
  readonly ibc?: { readonly port: string; readonly channel: string; readonly memo: string };
  readonly call?: { readonly contract: string; readonly method: string; readonly isOpaque: boolean };
  /** Messages that it runs for other accounts. */
  readonly inner?: readonly Any[];
}

export const EXECUTE_CONTRACT = "/cosmwasm.wasm.v1.MsgExecuteContract";
export const IBC_TRANSFER = "/ibc.applications.transfer.v1.MsgTransfer";
export const STAKING = "/cosmos.staking.v1beta1.";

function known<T>(decode: Decoder<T>, effect: (decoded: T) => Effect): Decoder<Effect> {
  return (encoded) => effect(decode(encoded));
}

function paying(kind: string, coins: readonly Coin[], recipient?: string): Payment[] {
  return coins.map((paid) => ({ ...paid, kind, recipient }));
}

const party = message("Input or Output", { address: string, coins: many(coin) });
const delegation = { sender: string, validator: string, amount: one(coin) };

const DECODERS = new Map<string, Decoder<Effect>>([
  [
    "/cosmos.bank.v1beta1.MsgSend",
    known(message("MsgSend", { from: string, to: string, coins: many(coin) }), ({ from, to, coins }) => ({
      senders: [from],
      payments: paying("cosmos.bank.MsgSend", coins, to),
    })),
  ],
  [
    // The chain refuses inputs that differ from the outputs.
    "/cosmos.bank.v1beta1.MsgMultiSend",
    known(message("MsgMultiSend", { inputs: many(party), outputs: many(party) }), ({ inputs, outputs }) => ({
      senders: inputs.map(({ address }) => address),
      payments: outputs.flatMap(({ address, coins }) => paying("cosmos.bank.MsgMultiSend", coins, address)),
    })),
  ],
  [
    IBC_TRANSFER,
    known(
      message("MsgTransfer", {
        port: string,
        channel: string,
        token: one(coin),
        sender: string,
        receiver: string,
        timeoutHeight: one(message("Height", { revision: integer, height: integer })),
        timeoutTime: integer,
        memo: string,
      }),
      ({ port, channel, token, sender, receiver, memo }) => ({
        senders: [sender],
        payments: paying("ibc.MsgTransfer", [token], receiver),
        ibc: { port, channel, memo },
      }),
    ),
  ],
  [
    EXECUTE_CONTRACT,
    known(
      message("MsgExecuteContract", {
        sender: string,
        contract: string,
        json: bytes,
        _4: reserved,
        funds: many(coin),
      }),
      ({ sender, contract, json, funds }) => {
        const { method, payment } = readExecution(contract, json);
        const attached = paying("cosmwasm.MsgExecuteContract.funds", funds, contract);
        return {
          senders: [sender],
          payments: payment ? [...attached, payment] : attached,
          call: { contract, method, isOpaque: !payment },
        };
      },
    ),
  ],
  [
    "/cosmos.authz.v1beta1.MsgExec",
    known(message("MsgExec", { grantee: string, inner: many(any) }), ({ grantee, inner }) => ({
      senders: [grantee],
      inner,
    })),
  ],
  [
    `${STAKING}MsgDelegate`,
    known(message("MsgDelegate", delegation), ({ sender, validator, amount }) => ({
      senders: [sender],
      validators: [validator],
      payments: paying("cosmos.staking.MsgDelegate", [amount]),
    })),
  ],
  [
    `${STAKING}MsgUndelegate`,
    known(message("MsgUndelegate", delegation), ({ sender, validator }) => ({
      senders: [sender],
      validators: [validator],
    })),
  ],
  [
    `${STAKING}MsgBeginRedelegate`,
    known(
      message("MsgBeginRedelegate", { sender: string, from: string, to: string, amount: one(coin) }),
      ({ sender, to }) => ({ senders: [sender], validators: [to] }),
    ),
  ],
  [
    "/cosmos.distribution.v1beta1.MsgWithdrawDelegatorReward",
    known(message("MsgWithdrawDelegatorReward", { sender: string, validator: string }), ({ sender }) => ({
      senders: [sender],
    })),
  ],
]);

const TO_RECIPIENTS = ["per_tx_cap", "allowed_recipients"];

/** The fields of a policy's entry that bind a message of this type. */
export function fieldsThatBind(typeUrl: string): string[] {
  if (!isDecoded(typeUrl)) return ["uncapped"];
  if (typeUrl === EXECUTE_CONTRACT) return [...TO_RECIPIENTS, "allowed_contracts", "allowed_methods"];
  if (typeUrl === IBC_TRANSFER) return [...TO_RECIPIENTS, "allowed_channels", "allow_memo"];
  if (typeUrl === `${STAKING}MsgDelegate`) return ["per_tx_cap", "allowed_validators"];
  if (typeUrl.startsWith(STAKING)) return ["allowed_validators"];
  return typeUrl.startsWith("/cosmos.bank.") ? TO_RECIPIENTS : [];
}

export function isDecoded(typeUrl: string): boolean {
  return DECODERS.has(typeUrl);
}

/** Gives nothing for a type that is not understood, and throws for a known one that is malformed. */
export function effectOf({ typeUrl, value }: Any): Effect | undefined {
  return DECODERS.get(typeUrl)?.(value);
}

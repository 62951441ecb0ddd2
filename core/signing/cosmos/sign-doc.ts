/** `cosmos.tx.v1beta1.SignDoc` and its parts. Extension options are unknown fields here, and so refused. */
import { Malformed } from "../byte-reader.ts";
import { DENOM, parseAmount } from "../policy.ts";
import { bytes, type Decoder, integer, isPresent, many, message, one, string } from "./protobuf.ts";

export interface Coin {
  readonly denom: string;
  readonly amount: bigint;
}

export function amountOf(digits: unknown): bigint {
  const amount = typeof digits === "string" ? parseAmount(digits) : undefined;
  if (amount === undefined) throw new Malformed("an amount is not a plain decimal number below 2^256");
  return amount;
}

const rawCoin = message("Coin", { denom: string, amount: string });

export const coin: Decoder<Coin> = (encoded) => {
  const { denom, amount } = rawCoin(encoded);
  if (!DENOM.test(denom)) throw new Malformed("a denom is not valid");
  return { denom, amount: amountOf(amount) };
};

export const any = message("Any", { typeUrl: string, value: bytes });
export type Any = ReturnType<typeof any>;

const body = message("TxBody", {
  messages: many(any),
  memo: string,
  timeoutHeight: integer,
  unordered: integer,
  timeoutTime: one(message("Timestamp", { seconds: integer, nanos: integer })),
});

const signerInfo = message("SignerInfo", {
  publicKey: one(any),
  mode: one(message("ModeInfo", { single: one(message("Single", { mode: integer })), isMulti: isPresent })),
  sequence: integer,
});

const authInfo = message("AuthInfo", {
  signers: many(signerInfo),
  fee: one(message("Fee", { amount: many(coin), gasLimit: integer, payer: string, granter: string })),
  hasTip: isPresent,
});

export const publicKey = message("PubKey", { key: bytes });

export const signDoc = message("SignDoc", {
  body: one(body),
  authInfo: one(authInfo),
  chainId: string,
  accountNumber: integer,
});

export type SignDoc = ReturnType<typeof signDoc>;

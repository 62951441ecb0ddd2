/** SignDocs as CosmJS builds them. */
import { makeAuthInfoBytes, makeSignBytes, makeSignDoc } from "@cosmjs/proto-signing";
import { bech32 } from "@scure/base";
import { MsgSend } from "cosmjs-types/cosmos/bank/v1beta1/tx";
import { PubKey } from "cosmjs-types/cosmos/crypto/secp256k1/keys";
import { AuthInfo, TxBody } from "cosmjs-types/cosmos/tx/v1beta1/tx";
import { seededBytes } from "./seeded.ts";

export const SEND = MsgSend.typeUrl;
export const accountFrom = (seed, prefix = "cosmos") =>
  bech32.encode(prefix, bech32.toWords(seededBytes(seed, 20)));
export const coin = (amount, denom = "uatom") => ({ denom, amount: `${amount}` });
export const packed = (type, fields) => ({
  typeUrl: type.typeUrl,
  value: type.encode(type.fromPartial(fields)).finish(),
});
export const send = (fromAddress, toAddress, ...amount) =>
  packed(MsgSend, { fromAddress, toAddress, amount });

let sequence = 0;

/** `body` adds fields, and `auth` changes the decoded AuthInfo. */
export function signDoc(
  publicKey,
  messages,
  { chainId = "cosmoshub-4", fee = [], keyType = PubKey.typeUrl, body, auth, bodyTail = [] } = {},
) {
  const pubkey = { ...packed(PubKey, { key: publicKey }), typeUrl: keyType };
  const authInfo = AuthInfo.decode(makeAuthInfoBytes([{ pubkey, sequence: sequence++ }], fee, 200_000));
  auth?.(authInfo);
  const bodyBytes = Buffer.concat([
    TxBody.encode(TxBody.fromPartial({ messages, ...body })).finish(),
    Buffer.from(bodyTail),
  ]);
  return makeSignBytes(makeSignDoc(bodyBytes, AuthInfo.encode(authInfo).finish(), chainId, 7));
}

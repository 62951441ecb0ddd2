/** Messages as @solana/kit builds them, and a chain to run them on. */
import * as kit from "@solana/kit";
import { getTransferSolInstruction } from "@solana-program/system";
import {
  findAssociatedTokenPda,
  getMintEncoder,
  getTokenDecoder,
  getTokenEncoder,
} from "@solana-program/token";
import { LiteSVM } from "litesvm";
import { seededBytes } from "./seeded.ts";

export const addressFrom = (seed) => kit.getAddressDecoder().decode(seededBytes(seed, 32));
export const signerAt = (address) => kit.createNoopSigner(address);
export const transfer = (from, destination, amount) =>
  getTransferSolInstruction({ source: signerAt(from), destination, amount });
export const ownAccount = async (owner, mint, tokenProgram) =>
  (await findAssociatedTokenPda({ owner, mint, tokenProgram }))[0];

let blockhashes = 0;

export function compile(
  payer,
  instructions,
  { version = "legacy", tables, blockhash = addressFrom(blockhashes++) } = {},
) {
  const message = kit.pipe(
    kit.createTransactionMessage({ version }),
    (m) => kit.setTransactionMessageFeePayer(payer, m),
    (m) => kit.setTransactionMessageLifetimeUsingBlockhash({ blockhash, lastValidBlockHeight: 0n }, m),
    (m) => kit.appendTransactionMessageInstructions(instructions, m),
    (m) => (tables ? kit.compressTransactionMessageUsingAddressLookupTables(m, tables) : m),
  );
  return Uint8Array.from(kit.compileTransaction(message).messageBytes);
}

export function newChain() {
  const svm = new LiteSVM().withBlockhashCheck(false);
  const put = (
    address,
    programAddress,
    data,
    lamports = svm.minimumBalanceForRentExemption(BigInt(data.length)),
  ) =>
    svm.setAccount({
      address,
      programAddress,
      data,
      lamports,
      executable: false,
      space: BigInt(data.length),
    });
  return {
    svm,
    fund: (address, lamports) => put(address, "11111111111111111111111111111111", new Uint8Array(), lamports),
    addMint(mint, program, mintAuthority = null) {
      const fields = {
        mintAuthority,
        supply: 10n ** 12n,
        decimals: 0,
        isInitialized: true,
        freezeAuthority: null,
      };
      put(mint, program, getMintEncoder().encode(fields));
    },
    addTokens(account, program, mint, owner, amount) {
      const none = { delegate: null, isNative: null, closeAuthority: null, delegatedAmount: 0n };
      put(account, program, getTokenEncoder().encode({ mint, owner, amount, state: 1, ...none }));
    },
    addTable(table, addresses) {
      const head = Buffer.alloc(56);
      head.writeUInt32LE(1);
      head.fill(0xff, 4, 12);
      const entries = addresses.map((address) => kit.getAddressEncoder().encode(address));
      put(table, "AddressLookupTab1e1111111111111111111111111", Buffer.concat([head, ...entries]));
      svm.warpToSlot(100n);
    },
    tokens(account) {
      const found = svm.getAccount(account);
      return found.exists && found.data.length >= 165 ? getTokenDecoder().decode(found.data) : undefined;
    },
    /** Gives the error, if there is one. */
    run(messageBytes, signatures) {
      const result = svm.sendTransaction({ messageBytes, signatures });
      return result.err ? String(result.err()) : undefined;
    },
  };
}

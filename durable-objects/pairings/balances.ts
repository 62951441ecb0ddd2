import * as z from "zod";
import { type Refusal, refuse } from "../../core/refusal.ts";
import type { Chain } from "../../core/signing/addresses.ts";
import type { Asset } from "../../core/signing/messages.ts";
import type { PairingSettings } from "../../core/signing/schema.ts";

const digits = z
  .string()
  .regex(/^\d{1,78}$/)
  .transform(BigInt);
const lamportsSchema = z.object({ result: z.object({ value: digits }) });
const tokenAccountsSchema = z.object({
  result: z.object({
    value: z.array(
      z.object({
        account: z.object({
          data: z.object({
            parsed: z.object({ info: z.object({ tokenAmount: z.object({ amount: digits }) }) }),
          }),
        }),
      }),
    ),
  }),
});
const bankSchema = z.object({ balance: z.object({ amount: digits }).nullable() });

/** No error quotes the URL, which may hold an API key. */
export async function balanceOf(
  settings: PairingSettings["balance"],
  chain: Chain,
  address: string,
  asset: Asset,
): Promise<bigint | Refusal> {
  const field = chain === "solana" ? "solana_rpc_url" : "cosmos_rest_url";
  const [url, cause] = [settings[field], "balance_unavailable"];
  if (!url) return { ...refuse("misconfigured", `pairing.balance.${field} is not set`), cause };
  try {
    return await (chain === "solana" ? onSolana : onCosmos)(url, settings.query_timeout_ms, address, asset);
  } catch (error) {
    const why = error instanceof BadAnswer ? error.message : "it gave no readable answer in time";
    // The statuses are openKMS's.
    return {
      ...refuse(chain === "solana" ? "unreachable" : "bad_request", `the query to ${field} failed: ${why}`),
      cause,
    };
  }
}

class BadAnswer extends Error {}

async function onSolana(url: string, timeoutMs: number, address: string, asset: Asset): Promise<bigint> {
  const rpc = (method: string, ...params: unknown[]): Promise<unknown> =>
    fetchJson(url, timeoutMs, JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }));
  if (asset.kind !== "spl") return lamportsSchema.parse(await rpc("getBalance", address)).result.value;
  const accounts = await rpc(
    "getTokenAccountsByOwner",
    address,
    { mint: asset.mint },
    { encoding: "jsonParsed" },
  );
  return tokenAccountsSchema
    .parse(accounts)
    .result.value.map(({ account }) => account.data.parsed.info.tokenAmount.amount)
    .reduce((largest, amount) => (amount > largest ? amount : largest), 0n);
}

async function onCosmos(base: string, timeoutMs: number, address: string, asset: Asset): Promise<bigint> {
  const url = new URL(base);
  url.pathname = url.pathname.replace(/\/*$/, `/cosmos/bank/v1beta1/balances/${address}/by_denom`);
  url.searchParams.set("denom", asset.kind === "denom" ? asset.denom : "uatom");
  return bankSchema.parse(await fetchJson(url.href, timeoutMs)).balance?.amount ?? 0n;
}

/** Numbers come back as their digits, since lamports can pass 2^53. */
async function fetchJson(url: string, timeoutMs: number, body?: string): Promise<unknown> {
  const response = await fetch(url, {
    ...(body && { method: "POST", headers: { "Content-Type": "application/json" }, body }),
    redirect: "manual",
    signal: AbortSignal.timeout(timeoutMs),
  });
  const text = await response.text();
  if (response.status !== 200) throw new BadAnswer(`it answered HTTP ${response.status}`);
  return JSON.parse(text, (_, value, context?: { source?: string }) =>
    typeof value === "number" ? (context?.source ?? `${value}`) : value,
  );
}

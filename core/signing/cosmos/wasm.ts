/** The JSON of a contract call: its one method, and the tokens that it moves if it is CW20's. */
import { isRecord, parseJson } from "../../json.ts";
import { isRefusal } from "../../refusal.ts";
import { Malformed } from "../byte-reader.ts";
import type { Payment } from "./messages.ts";
import { text } from "./protobuf.ts";
import { amountOf } from "./sign-doc.ts";

/** The members that each has beside `amount`. The first names the recipient. */
export const CW20_METHODS: ReadonlyMap<string, readonly string[]> = new Map([
  ["transfer", ["recipient"]],
  ["send", ["contract", "msg"]],
  ["increase_allowance", ["spender", "expires"]],
  ["burn", []],
]);

export function readExecution(contract: string, encoded: Uint8Array): { method: string; payment?: Payment } {
  const json = text(encoded);
  const parsed = parseJson(json);
  const [call, ...others] = !isRefusal(parsed) && isRecord(parsed.value) ? Object.entries(parsed.value) : [];
  if (!call || others.length > 0)
    throw new Malformed("a contract call must be a JSON object with one member");
  const [method, args] = call;
  // JSON.parse keeps the last of a repeated name, and the contract may keep the first.
  if (colonsIn(json) !== 1 + membersIn(args)) throw new Malformed("a contract call repeats a member");

  const members = CW20_METHODS.get(method);
  if (!members) return { method };
  const recipient = isRecord(args) && members[0] ? args[members[0]] : undefined;
  const fits =
    isRecord(args) && Object.keys(args).every((name) => name === "amount" || members.includes(name));
  if (!fits || (members.length > 0 && typeof recipient !== "string")) {
    throw new Malformed(`a call of ${method} is not in CW20's form`);
  }
  const denom = `cw20:${contract.toLowerCase()}`;
  const payment = { kind: `cw20.${method}`, denom, amount: amountOf(args.amount) };
  return { method, payment: { ...payment, recipient: recipient as string | undefined } };
}

function colonsIn(json: string): number {
  let colons = 0;
  for (let i = 0, inString = false; i < json.length; i++) {
    if (json[i] === "\\") i++;
    else if (json[i] === '"') inString = !inString;
    else if (json[i] === ":" && !inString) colons++;
  }
  return colons;
}

function membersIn(value: unknown): number {
  if (typeof value !== "object" || value === null) return 0;
  const children = Object.values(value);
  return children.reduce(
    (sum: number, child) => sum + membersIn(child),
    isRecord(value) ? children.length : 0,
  );
}

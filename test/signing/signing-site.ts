/** The site that the tests of the API share: seven keys in a token, and a client that is paired with one. */
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { beforeAll } from "vitest";
import { waitFor } from "../../cli/waiting.ts";
import { SYSTEM } from "../../core/signing/solana/programs.ts";
import { clientFor } from "../harness/clients.ts";
import { SEND } from "../harness/cosmos.ts";
import { atEnd } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";
import { fill, keyTables, newToken, pair } from "../harness/signing.ts";
import { addressFrom, compile, transfer } from "../harness/solana.ts";

export const policy = {
  enabled: true,
  max_signs_per_minute: 3,
  per_tx_cap_lamports: "100000",
  daily_cap_lamports: "900000",
  allowed_programs: [{ id: SYSTEM }],
};
export const solanaKey = (label, fields) => ({ label, chain: "solana", policy, ...fields });
export const KEYS = [
  ...["a", "b", "c"].map((label) => solanaKey(label, { allocatable: true })),
  solanaKey("main", { object_id: 7, derivation_path: "m/44'/501'/0'/0'" }),
  solanaKey("off", { allocatable: true, policy: { ...policy, enabled: false } }),
  ...["x", "y"].map((label) => ({
    label,
    chain: "cosmos",
    allocatable: true,
    policy: { enabled: true, allowed_messages: [{ type_url: SEND }] },
  })),
];
export let lab;
export let made;
export let anyone;
export let main;
export const balances = { asked: [], status: 200 };

export const ask = async (fields) =>
  (await anyone.post("/pair/request", { client_id: "bot", ...fields })).body;
export const approve = (id, body) => lab.admin.post(`/admin/pair/${id}/approve`, body);
export const revoke = (id) => lab.admin.send("DELETE", `/admin/pair/${id}`);
export const payment = (amount, label = "main") =>
  compile(made[label].address, [transfer(made[label].address, addressFrom("friend"), amount)]);

/** A stand-in for a Solana RPC node and a Cosmos REST endpoint. The lamports differ only past 2^53. */
async function startChains() {
  const server = createServer(async (request, response) => {
    const call = `${request.url} ${await text(request)}`;
    const rank = Object.values(made).findIndex(({ address }) => call.includes(address));
    const account = (amount) => ({
      account: { data: { parsed: { info: { tokenAmount: { amount: `${amount}` } } } } },
    });
    balances.asked.push(call);
    response.writeHead(balances.status);
    if (call.includes("getBalance"))
      response.end(`{"result":{"value":${2n ** 60n + BigInt([1, 2, 0][rank])}}}`);
    else if (call.includes("ByOwner"))
      response.end(JSON.stringify({ result: { value: [[4, 4], [], [5]][rank].map(account) } }));
    else response.end(JSON.stringify({ balance: { amount: `${100 - rank}` } }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  atEnd(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

beforeAll(async () => {
  const url = await startChains();
  const balance = { solana_rpc_url: `${url}/?api-key=hunter2`, cosmos_rest_url: url };
  lab = await startLab({ nodes: { site: {} }, keys: KEYS, pairing: { max_pending: 3, balance } });
  const token = newToken("software");
  made = await fill(token, KEYS);
  await lab.startBridge("site", { token: token.table, keys: keyTables(KEYS) });
  anyone = clientFor(lab.info);
  await waitFor("the HSM", 40_000, async () => (await anyone.get("/health")).body.hsm_up);
  main = await pair(lab, "main");
});

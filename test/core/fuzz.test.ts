/** Every parser of ours, on valid messages that are damaged at random. None may throw, and none may be fooled. */
import { X509Certificate } from "node:crypto";
import { Transaction } from "@mysten/sui/transactions";
import { secp256k1 } from "@noble/curves/secp256k1.js";
import { decode, encode } from "cborg";
import { expect, test } from "vitest";
import { answerCall } from "../../core/calls.ts";
import { readAcks, readTransfer, readVoid } from "../../core/etsi020/reading.ts";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { readTlsClientAuth } from "../../core/gate/presented.ts";
import { identify } from "../../core/gate/trust.ts";
import { KeyIds } from "../../core/keys/key-id.ts";
import { NEIGHBOUR_METHODS } from "../../core/neighbour/protocol.ts";
import { checkNetwork } from "../../core/network/check.ts";
import { Network } from "../../core/network/network.ts";
import { isRefusal } from "../../core/refusal.ts";
import { unwrap, wrap } from "../../core/relay/message.ts";
import { readPtb } from "../../core/seal/ptb.ts";
import { addressOf } from "../../core/signing/addresses.ts";
import { judge } from "../../core/signing/judge.ts";
import { policySchema } from "../../core/signing/policy.ts";
import { SYSTEM } from "../../core/signing/solana/programs.ts";
import { Channel } from "../../core/tunnel/channel.ts";
import { BRIDGE_METHODS, CLOUD_METHODS } from "../../core/tunnel/protocol.ts";
import { makeCertificate } from "../harness/certificates.ts";
import { accountFrom, coin, SEND, send, signDoc } from "../harness/cosmos.ts";
import { damagedBytes, damagedValue } from "../harness/damage.ts";
import { tempFolder } from "../harness/files.ts";
import { fc, seededBytes } from "../harness/seeded.ts";
import { addressFrom, compile, transfer } from "../harness/solana.ts";

const RUNS = { numRuns: 2000 };

/** Both outcomes must occur, or the damage never got past the first check. */
async function fuzz(arbitrary, isTaken) {
  const outcomes = new Set();
  await fc.assert(
    fc.asyncProperty(arbitrary, async (input) => void outcomes.add(Boolean(await isTaken(input)))),
    RUNS,
  );
  expect([...outcomes].sort()).toEqual([false, true]);
}
const damagedCbor = (value) =>
  fc.oneof(
    damagedBytes(encode(value)),
    damagedValue(value).map((changed) => encode(changed)),
  );

test("tunnel frames", async () => {
  const ticket = { source: "folder", name: "f", offset: 0, lengthBytes: 128 };
  const items = [{ serial: 1, finding: { kind: "block", ticket, bytes: seededBytes(1, 128) } }];
  const frame = {
    kind: "call",
    id: 1,
    method: "feed",
    params: { link: "ab", recordId: "r", items, fault: null, listingId: "" },
  };
  await fuzz(damagedCbor(frame), async (bytes) => {
    const [handled, faults] = [[], []];
    const handlers = { feed: (params) => handled.push(params), hello: () => null };
    await new Channel({
      theirs: BRIDGE_METHODS,
      ours: CLOUD_METHODS,
      handlers,
      send: () => {},
      onFault: (error) => faults.push(error),
    }).receive(bytes);
    expect(faults).toEqual([]);
    return handled.length;
  });
});

test("relay messages: only the very message that was sent opens", async () => {
  const series = {
    id: "0".repeat(16),
    master: { id: "A", node: "a" },
    targets: [{ id: "B", node: "b" }],
    expiresAt: 9,
  };
  const heading = {
    batch: { series, number: 1, lengthBytes: 32, expiresAt: 8 },
    path: [{ link: { name: "ab", ends: ["a", "b"] }, node: "a" }],
    hop: 0,
    ranges: [[0, 128]],
  };
  const pad = seededBytes(2, 128);
  const { message } = wrap(heading, pad, seededBytes(3, 32), seededBytes(4, 32));
  const relay = ({ message: got }) => {
    const opened = got.path[got.hop] && unwrap(got, pad);
    if (opened) expect(encode(got)).toEqual(encode(message));
    return { wasRead: true };
  };
  await fuzz(damagedCbor({ message, timeoutMs: 100 }), async (bytes) => {
    const params = await Promise.try(decode, bytes).catch(() => undefined);
    return (await answerCall(NEIGHBOUR_METHODS, { relay }, "relay", params)).wasRead;
  });
});

test("key IDs: none but an issued one is read", async () => {
  const ids = new KeyIds(seededBytes(5, 32));
  const [real] = ids.encode([{ batch: 1, offset: 64, lengthBytes: 32 }]);
  const digit = fc.constantFrom(..."0123456789abcdef");
  const changed = fc
    .array(fc.tuple(fc.nat(35), digit), { maxLength: 3 })
    .map((edits) =>
      edits.reduce((id, [at, to]) => (id[at] === "-" ? id : id.slice(0, at) + to + id.slice(at + 1)), real),
    );
  await fuzz(fc.oneof(changed, fc.uuid()), (id) => {
    expect(ids.decode([id])[0] !== undefined).toBe(id === real);
    return id === real;
  });
});

test("certificates and their fields: damage never makes another SAE", async () => {
  const root = await makeCertificate(tempFolder(), "CN=root", { isCa: true });
  const leaf = new X509Certificate((await makeCertificate(tempFolder(), "CN=a", { issuer: root })).pem);
  const saes = Object.fromEntries([..."abcdeiq`A"].map((id) => [id, { node: "n" }]));
  const network = new Network(
    1,
    checkNetwork({
      nodes: { n: {} },
      saes,
      cas: { ca: { certificate: root.pem, role: "sae", nodes: ["n"] } },
    }),
  );
  const fieldsOf = (der) => ({
    certPresented: "1",
    certFingerprintSHA256: sha256Hex(der),
    certNotBefore: leaf.validFrom,
    certNotAfter: leaf.validTo,
    certRFC9440: `:${Buffer.from(der).toString("base64")}:`,
  });
  await fuzz(fc.oneof(damagedBytes(leaf.raw).map(fieldsOf), damagedValue(fieldsOf(leaf.raw))), (fields) => {
    const presented = readTlsClientAuth(fields);
    const principal = isRefusal(presented) ? presented : identify(network, presented, Date.now());
    if (!isRefusal(principal)) expect(principal.sae.id).toBe("a");
    return !isRefusal(principal);
  });
});

const passes = (key, policy, cap) => (bytes) => {
  const intent = judge(
    key,
    policySchema.parse({ enabled: true, per_tx_cap_lamports: `${cap}`, ...policy }),
    { bytes },
    0,
  );
  if (isRefusal(intent) || intent.denial) return false;
  for (const [, spends] of Map.groupBy(intent.spends, ({ asset }) => asset))
    expect(spends.reduce((sum, { amount }) => sum + amount, 0n)).toBeLessThanOrEqual(cap);
  return true;
};

test.each(["legacy", 0])("Solana messages, version %s", async (version) => {
  const address = addressFrom("payer");
  const message = compile(
    address,
    [transfer(address, addressFrom("friend"), 5n), transfer(address, addressFrom("other"), 7n)],
    { version },
  );
  await fuzz(
    damagedBytes(message),
    passes({ chain: "solana", address }, { allowed_programs: [{ id: SYSTEM }] }, 6000n),
  );
});

test("Cosmos SignDocs", async () => {
  const publicKey = secp256k1.getPublicKey(seededBytes(6, 32));
  const kind = { chain: "cosmos", address_style: "cosmos", default_hrp: "cosmos" };
  const address = addressOf(kind, publicKey);
  const doc = signDoc(publicKey, [send(address, accountFrom("friend"), coin(50))], { fee: [coin(5)] });
  await fuzz(
    damagedBytes(doc),
    passes({ ...kind, address }, { allowed_messages: [{ type_url: SEND }] }, 60n),
  );
});

test("PTBs: whatever is read calls only seal_approve", async () => {
  const tx = new Transaction();
  for (const id of [[1], [2, 3]])
    tx.moveCall({
      target: "0xa1::m::seal_approve",
      typeArguments: ["vector<0x2::a::B<u8>>"],
      arguments: [tx.pure.vector("u8", id)],
    });
  await fuzz(damagedBytes((await tx.build({ onlyTransactionKind: true })).subarray(1)), (bytes) => {
    const ptb = readPtb(bytes);
    for (const call of ptb.calls ?? []) expect(call.function).toMatch(/^seal_approve/);
    return !isRefusal(ptb);
  });
});

test("ETSI 020 bodies", async () => {
  const id = "3f0c7a52-9d1e-4b6a-8c35-70e2a1d4b9f8";
  const saes = { initiator_sae_id: "x", target_sae_ids: ["y"], ack_callback_url: "https://x.test/ack" };
  await fuzz(
    damagedValue({ ...saes, keys: [{ key_id: id, value: "A".repeat(44), extension: { E1_a: 1 } }] }),
    (body) => !isRefusal(readTransfer(body, {})),
  );
  await fuzz(damagedValue({ ...saes, key_ids: [id] }), (body) => !isRefusal(readVoid(body, {})));
  await fuzz(
    damagedValue([{ ...saes, ack_status: "relayed", key_id_container: [{ key_id: id }] }]),
    (body) => !isRefusal(readAcks(body)),
  );
});

test("network files: what is accepted is accepted again, unchanged", async () => {
  const file = {
    nodes: { a: { custody: "site" }, b: {} },
    links: { ab: { ends: ["a", "b"], weight: 2 } },
    saes: { s: { node: "a", may_share_with: ["*"] } },
    peers: { p: { node: "b", url: "https://p.test", saes: ["x"] } },
    keys: [{ label: "k", chain: "solana", node: "a", policy: { daily_cap_lamports: "5" } }],
    seal: { network: "testnet", key_server_object_id: "0x1", packages: { "0x2": {} } },
  };
  await fuzz(damagedValue(file), (input) => {
    const checked = checkNetwork(input);
    if (Array.isArray(checked)) return false;
    expect(checkNetwork(JSON.parse(JSON.stringify(checked)))).toEqual(checked);
    return new Network(1, checked);
  });
});

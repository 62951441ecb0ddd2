/** Known answers. K1 to K6 are from the tests of Mysten Labs' Rust server. */
import { EncryptedObject } from "@mysten/seal";
import { Ed25519Keypair } from "@mysten/sui/keypairs/ed25519";
import { bls12_381 } from "@noble/curves/bls12-381.js";
import { expect, test } from "vitest";
import { Ledger } from "../../cli/sui/ledger.ts";
import { ownerApproval, sealClient, sessionOf, suiAt } from "../../cli/sui/sdk.ts";
import { startStandIn } from "../../cli/sui/stand-in.ts";
import { certificateText, requestBytes } from "../../core/seal/certificate.ts";
import * as ibe from "../../core/seal/ibe.ts";
import { aliasObjectId } from "../../core/seal/layouts.ts";
import { suiId } from "../../core/seal/schema.ts";
import { atEnd } from "../harness/files.ts";

const hex = (bytes) => Buffer.from(bytes).toString("hex");
const base64 = (bytes) => Buffer.from(bytes).toString("base64");
const ID = Buffer.concat([Buffer.alloc(32), Buffer.of(1, 2, 3, 4)]);
const K2 = ibe.derivedKey(Buffer.alloc(32, 1), 42);
const K6_KEYS = [
  "GpR7SBGd3si0yeCtH/Zf5SbMT8b7wwTi532/NPGNCZI=",
  "bbcjgCVjr8bl3To5S7cQdYEA/o1Tnr4jTk+uZ1ifs8A=",
  "QHBhV16RiH4JfZBofMLa4yHS4qX6Nv8Je0MlB4W2BV0=",
].map((text) => ibe.scalarFrom(ibe.secretBytes(text)));

test("K1, K2: the hash of an ID, a derived key, and what follows from them", () => {
  expect(ibe.hashId(ID).toHex()).toBe(
    "a2f2624fda29c88ccacd286b560572d8c1261a5687e0c0cdbdcbef93bf0ec5c373563fac64a2cb5bb326cc6181ee65d7",
  );
  expect(ibe.scalarHex(K2)).toBe("17d496df95e12b5caec0c4a15b09a5ea41b4fb1cf3ba28f1c6c72556846a6db6");
  const publicKey = ibe.publicKeyOf(K2);
  expect(hex(publicKey)).toBe(
    "936906f7e5b7e3d2873dece270e7634056870f068536a725dfacffb64fafa1376da4fb7176c17299f94aa1ae3585a18010fc686a50a909a714bd70f534b9b651b0d75111e89953d970bec7398b2b2984d676db1efebc7d5667f566be7ee4ab9a",
  );
  expect(base64(ibe.proofOfPossession(K2, publicKey, suiId("0x1")))).toBe(
    "pYUvgQeOFtsIgcn1k7TkXf1JmCwdBfV42LkWSnIGxcagud+sa87y5i4tWEnDwY2d",
  );
  const encKey = ibe.g1Point(
    Buffer.from("uSjzvrk1Ge7PAUXakDtApMl9ygCyHxKsDfO+kRbvLvJ7Kua81MW8LVTvWnBifvy3", "base64"),
  );
  expect(ibe.encryptedKey(K2, ID, encKey, 11n).map(base64)).toEqual([
    "gP1168wKIWSeMXe8zhVCbaDk8l1oKPv0A41NftO9RCHePvYdcPeUaHsSstVxlxpV",
    "tTL5j7NkUUD5J/uFnnAo34f5EKbNk2Jx3AIhEhVm+jTHShRqj2HMN3tuPsQFaVGJ",
  ]);
  expect(ibe.hashId(ID).multiply(K6_KEYS[0]).toHex()).toBe(
    "8ea88e203e2160e088ee80989c04e9a79f4bc093818b53760e0a4a30c213b0352439a9ae1f911a7e915370004e4d2e98",
  );
  expect(aliasObjectId(suiId("0x1"))).toBe(
    "0x4e92ff4564cd07ac4457fba31e01dbe9591811d00c47714bbb0d0be1dddad7af",
  );
});

test("K3: the text of a certificate", () => {
  const key = "DX2rNYyNrapO+gBJp1sHQ2VVsQo2ghm7aA9wVxNJ13U=";
  const packageId = "0x0000c457b42d48924087ea3f22d35fd2fe9afdf5bdfe38cc51c0f14f3282f6d5";
  const certificate = { createdAt: 1622548800, ttlMinutes: 30, sessionKey: Buffer.from(key, "base64") };
  const text = (name) =>
    `Accessing keys of package ${name} for 30 mins from 1970-01-19 18:42:28 UTC, session key ${key}`;
  expect(certificateText(certificate, packageId)).toBe(text(packageId));
  expect(certificateText({ ...certificate, mvrName: "@my/package" }, packageId)).toBe(text("@my/package"));
});

test("K4: the bytes that a session key signs", () => {
  const whole = Buffer.from(
    "38000100d92bc457b42d48924087ea3f22d35fd2fe9afdf5bdfe38cc51c0f14f3282f6d503626c610e7365616c5f617070726f76655f7800003085946cd4134ecb8f7739bbd3522d1c8fab793c6c431a8b0b77b4f1885d4c096aafab755e7b8bce8688410cee9908fb29608faaf686c0dcbe3f65f1130e8be538d7ea009347d397f517188dfa14417618887a0412e404fff56efbafb63d1fc4970a1187b4ccb6e767a91822312e533fa53dee69f77ef5130be095e147ff3d40e96e8ddc4bf554dae3bcc34048fe9330cccf",
    "hex",
  );
  expect(hex(requestBytes([whole.subarray(1, 57), whole.subarray(58, 106), whole.subarray(107)]))).toBe(
    hex(whole),
  );
});

// K5 is the mask on a share, which only clients compute. K6 decrypts only if the SDK gets it right.
test("K6: the Rust server's ciphertext opens with keys that are made here", async () => {
  const data = Buffer.from(
    "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAABAECAwQDAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAEqAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAALCAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAMeAgCEy0p0JVyGZjTiAwvuhfbZgRbVf6B/7mt4YBW+QVwzyxJvwg7EWKC3fsVYdwiazbEZrmUt+DVDuTiiIvecSoBHN0eOW5WN77xC9ZX5IDVDqyLgP0/CzLPZav3kQES7HlkDUTPTRQGs51AtW3VBP7XW8eVDynrkuNBIAlmK8VpacwqhfgGc9jEeEyI8Radr3vFWawYpBc9NHdRgvD9GRmqhg0aGM4iKmAvnny2XR2i+O59QCk8K77YYsMPCSybazYjQGnUB2DGYvu/mXWg1dle5PPqH004F0vjlyHbNU+IQ+j4AJ2JiOXauUC7qc6NHcDrPkrdwyo4vMO7sxDK54lb719lK5r0M86MwXQEEAQIDBA==",
    "base64",
  );
  const ledger = new Ledger("0x5ea1");
  const standIn = await startStandIn(ledger);
  atEnd(standIn.close);
  const servers = K6_KEYS.map((key, i) =>
    ledger.registerKeyServer(`0x${i + 1}`, `https://server-${i}.test`, ibe.publicKeyOf(key)),
  );
  const answer = async (url, { body }) => {
    const encKey = ibe.g1Point(Buffer.from(JSON.parse(body).enc_key, "base64"));
    const encrypted_key = ibe.encryptedKey(K6_KEYS[/\d/.exec(url)[0]], ID, encKey).map(base64);
    return Response.json(
      { decryption_keys: [{ id: [...ID], encrypted_key }] },
      { headers: { "X-KeyServer-Version": "0.6.10" } },
    );
  };
  const sui = suiAt(standIn.url);
  const packageId = ledger.publish(EncryptedObject.parse(data).packageId);
  const [sessionKey, txBytes] = [
    await sessionOf(sui, new Ed25519Keypair(), packageId),
    await ownerApproval(sui, packageId, ["01020304"]),
  ];
  const plain = await sealClient(sui, servers, { verifyKeyServers: false, fetch: answer }).decrypt({
    data,
    sessionKey,
    txBytes,
  });
  expect(Buffer.from(plain).toString()).toBe("My super secret message");
});

test("a point outside the subgroup, the identity and an uncompressed point are refused", () => {
  const { G1, G2 } = bls12_381;
  const outside = Buffer.concat([Buffer.of(0x80), Buffer.alloc(46), Buffer.of(4)]);
  const identity = (lengthBytes) => Buffer.concat([Buffer.of(0xc0), Buffer.alloc(lengthBytes - 1)]);
  expect([outside, identity(48), G1.Point.BASE.toBytes(false)].map(ibe.g1Point)).toEqual([
    undefined,
    undefined,
    undefined,
  ]);
  expect([G2.Point.BASE.toBytes(), identity(96), G2.Point.BASE.toBytes(false)].map(ibe.isG2Point)).toEqual([
    true,
    false,
    false,
  ]);
});

/** Judges the promises from a folder of evidence: `history.jsonl`, `journal.jsonl`, `sources/` and `logs/`. */

import { createHash, createPublicKey, type KeyObject, verify } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { type Deed, Findings, linesOf } from "./evidence.ts";
import { KeyJudge } from "./keys.ts";
import { readJournal } from "./record.ts";

/** What Solana charges for one signature. */
const FEE_LAMPORTS = 5000;

export async function check(evidence: string): Promise<Findings> {
  const findings = new Findings();
  const recorded = await readJournal(join(evidence, "journal.jsonl"), findings);
  const keys = new KeyJudge(findings);
  const signed = new Set<string>();
  let [capLamports, spentLamports, sealReleases] = [0, 0, 0];
  let publicKey: KeyObject | undefined;

  for await (const deed of linesOf<Deed>(join(evidence, "history.jsonl"))) {
    if ("status" in deed) findings.unless(deed.status !== 500 && deed.status !== -1, "500 or hang", deed.op);
    if (deed.op === "fault") findings.count("faults");
    else if (deed.op === "enc") keys.issue(deed);
    else if (deed.op === "dec") keys.redeem(deed);
    else if (deed.op === "cap") capLamports = Math.max(capLamports, deed.lamports);
    else if (deed.op === "signing key")
      publicKey = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x: deed.publicKey } });
    else if (deed.op === "seal") {
      findings.count(deed.status === 200 ? "Seal keys released" : "Seal requests refused or cut off");
      findings.unless(deed.isOwner || deed.status !== 200, "Seal key to a stranger", "");
      sealReleases += Number(deed.status === 200);
    } else if (!deed.signature) findings.count("signatures refused or cut off");
    else {
      const message = Buffer.from(deed.transaction, "base64");
      const digest = createHash("sha256").update(message).digest("hex");
      findings.unless(
        verify(null, message, publicKey as KeyObject, Buffer.from(deed.signature, "base64")),
        "bad signature",
        digest,
      );
      findings.unless(
        ["sign_charged", "signed"].every((type) => recorded.signings.has(`${type} ${digest}`)),
        "not on the record",
        `the signature on ${digest}`,
      );
      if (signed.has(digest)) continue;
      signed.add(digest);
      findings.count("transactions signed");
      // The campaign's transfers end in their amount.
      spentLamports += Number(message.readBigUInt64LE(message.length - 8)) + FEE_LAMPORTS;
      findings.unless(
        spentLamports <= capLamports,
        "cap exceeded",
        `${spentLamports} lamports under a cap of ${capLamports}`,
      );
    }
  }

  findings.unless(
    recorded.sealReleases >= sealReleases,
    "not on the record",
    `${sealReleases} Seal keys, and ${recorded.sealReleases} are recorded`,
  );
  keys.finish(recorded);
  for (const name of readdirSync(join(evidence, "logs")))
    keys.checkLog(name, readFileSync(join(evidence, "logs", name), "utf8"));
  keys.checkSources(
    readdirSync(join(evidence, "sources"))
      .values()
      .map((name) => readFileSync(join(evidence, "sources", name))),
  );
  return findings;
}

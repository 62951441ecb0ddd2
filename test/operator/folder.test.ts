import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { appendFileSync, chmodSync, readFileSync, statSync } from "node:fs";
import { parse } from "smol-toml";
import { beforeAll, describe, expect, test } from "vitest";
import { clientFor } from "../harness/clients.ts";
import { ask, run } from "../harness/command.ts";
import { filesUnder, tempFolder, write } from "../harness/files.ts";
import { initFolder } from "../harness/folder.ts";

let site;
let server;
const whoIs = async (credentials) => (await clientFor(site.info, credentials).get("/whoami")).body;
const openssl = (...args) => execFileSync("openssl", args, { cwd: site.dir, stdio: "pipe" }).toString();

beforeAll(async () => {
  site = await initFolder();
  server = await site.serve();
  expect((await site.keyhop("apply")).answer).toMatchObject({ applied: true, revision: 1 });
});

describe("init", () => {
  test("keeps every secret from other users and from git", () => {
    execFileSync("git", ["init", "-q"], { cwd: site.dir });
    const seen = execFileSync("git", ["ls-files", "--others", "--exclude-standard"], { cwd: site.dir })
      .toString()
      .trim()
      .split("\n");
    expect(seen).toContain("network.toml");
    const { STORAGE_KEY } = JSON.parse(readFileSync(site.at("secrets/worker.json"), "utf8"));
    const secret = new RegExp(`PRIVATE KEY|${STORAGE_KEY}|${site.info.adminToken}|SQLite`);
    const holders = [...filesUnder(site.dir)]
      .filter(([, bytes]) => secret.test(bytes.toString()))
      .map(([path]) => path);
    expect(holders.length).toBeGreaterThan(8);
    expect(
      holders.filter((path) => statSync(path).mode & 0o077 || seen.some((name) => site.at(name) === path)),
    ).toEqual([]);
  });

  test("never overwrites a deployment", async () => {
    expect(await ask(["init", site.dir, "--self-host"])).toMatchObject({
      code: 1,
      answer: { error: expect.stringContaining("is there already") },
    });
  });

  test("routes the Worker to the operator's domain alone", async () => {
    const dir = tempFolder();
    const { answer } = await ask(["init", dir, "--domain", "KME.Example.com"]);
    expect(answer.url).toBe("https://kme.example.com");
    expect(parse(readFileSync(`${dir}/wrangler.toml`, "utf8"))).toMatchObject({
      workers_dev: false,
      preview_urls: false,
      routes: [{ pattern: "kme.example.com", custom_domain: true }],
    });
    expect((await run(["init", tempFolder(), "--domain", "x.workers.dev"])).output).toContain(
      "your own zone",
    );
  });
});

describe("cert", () => {
  test("takes only the key of a signing request, and never its name", async () => {
    openssl(
      "req",
      "-new",
      "-newkey",
      "rsa:2048",
      "-nodes",
      "-keyout",
      "own.key",
      "-subj",
      "/CN=sae-brussels",
      "-out",
      "own.csr",
    );
    await site.keyhop("cert", "issue", "--sae", "sae-paris", "--csr", "own.csr", "--out", "own");
    expect((await whoIs(site.credentials("own"))).refusal).toContain("not registered");
    await site.keyhop("apply");
    expect(await whoIs(site.credentials("own"))).toMatchObject({ role: "sae", name: "sae-paris" });
    expect((await site.keyhop("cert", "issue", "--sae", "sae-pairs")).answer.error).toContain(
      "has no [saes.sae-pairs]",
    );
  });

  test("writes PKCS#12 that OpenSSL and a TLS client read, and no bare key beside it", async () => {
    write(site.at("phrase"), "correct horse\n");
    const { answer } = await site.keyhop(
      "cert",
      "issue",
      "--sae",
      "sae-paris",
      "--out",
      "box",
      "--passphrase-file",
      "phrase",
    );
    expect(answer.files).toEqual(["box.p12", "box.pem"]);
    await site.keyhop("apply");
    expect(openssl("pkcs12", "-in", "box.p12", "-passin", "pass:correct horse", "-nodes")).toContain(
      "PRIVATE KEY",
    );
    expect(
      await whoIs({ tls: { pfx: readFileSync(site.at("box.p12")), passphrase: "correct horse" } }),
    ).toMatchObject({ name: "sae-paris" });
  });

  test("rotates with an overlap that ends by itself, and revokes", async () => {
    const old = clientFor(site.info, site.credentials("saes/sae-brussels"));
    await site.keyhop("cert", "rotate", "--sae", "sae-brussels");
    const middle = clientFor(site.info, site.credentials("saes/sae-brussels"));
    await site.keyhop("apply");
    for (const client of [old, middle]) expect((await client.get("/whoami")).body.name).toBe("sae-brussels");

    await site.keyhop("cert", "rotate", "--sae", "sae-brussels", "--overlap-hours", "0.0005");
    await site.keyhop("apply");
    for (const client of [old, middle])
      await expect
        .poll(async () => (await client.get("/whoami")).body.refusal)
        .toContain("overlap has ended");
    expect((await whoIs(site.credentials("saes/sae-brussels"))).name).toBe("sae-brussels");

    const refusalOf = async (...flags) =>
      (await site.keyhop("cert", "rotate", "--sae", "sae-paris", ...flags)).answer.error;
    expect(await refusalOf()).toContain("several certificates");
    expect(await refusalOf("--out", "own")).toContain("give a new one with --csr");
    expect(await refusalOf("--out", "ca/ca")).toContain("is there already");

    const { fingerprint } = (await whoIs(site.credentials("own"))).certificate;
    await site.keyhop("cert", "revoke", "--fingerprint", fingerprint.slice(0, 16));
    await site.keyhop("apply");
    expect((await whoIs(site.credentials("own"))).refusal).toContain("is revoked");
    const states = (await site.keyhop("cert", "list")).answer.map(({ state }) => state);
    expect(states.filter((state) => state !== "active").sort()).toEqual(["retired", "retired", "revoked"]);
  });
});

describe("serve", () => {
  const fetchAs = async (...args) => (await site.keyhop("fetch", "--as", ...args)).answer.keys;

  test("keeps issued keys through a crash of workerd and a clean stop", async () => {
    const file = randomBytes(100_000);
    for (const node of ["paris", "brussels"]) {
      write(site.at(`sites/${node}/keys/paris-brussels/first`), file);
      site.bridge(node);
    }
    await site.untilStocked("paris-brussels", ["paris", "brussels"], 99_000);
    expect(await site.keyhop("status")).toMatchObject({ code: 0, answer: { concerns: [] } });
    const [first, second] = await fetchAs("sae-paris", "sae-brussels", "--number", "2");

    process.kill(Number(execFileSync("pgrep", ["-P", `${server.pid}`, "workerd"])), "SIGKILL");
    await server.untilSaid("was restarted");
    expect(await fetchAs("sae-brussels", "sae-paris", "--key-id", first.key_ID)).toEqual([first]);
    expect((await run(["serve", "--dir", site.dir])).output).toContain("another server is using it");

    // A client that is half way through its request is answered before the server stops.
    const body = JSON.stringify({ key_IDs: [{ key_ID: second.key_ID }] });
    const slowly = async function* () {
      yield body.slice(0, 5);
      await site.admin.get("/health");
      await site.admin.get("/health");
      process.kill(server.pid, "SIGTERM");
      await expect.poll(async () => (await site.admin.get("/health")).body.message).toContain("stopping");
      yield body.slice(5);
    };
    const redeemer = clientFor(site.info, site.credentials("saes/sae-brussels"));
    expect((await redeemer.post("/api/v1/keys/sae-paris/dec_keys", slowly())).body.keys).toEqual([second]);
    expect(await server.exit).toBe(0);
    await expect.poll(server.isAnyLeft).toBe(false);

    server = await site.serve();
    expect((await redeemer.dec("sae-paris", [second])).status).toBe(400);
  });

  test("takes up a renewed certificate as it runs", async () => {
    await site.keyhop("cert", "rotate", "--server", "localhost,127.0.0.1");
    const byAddress = () =>
      clientFor({ ...site.info, url: site.info.url.replace("localhost", "127.0.0.1") }).get("/health");
    await server.untilSaid("new certificate");
    expect((await byAddress()).status).toBe(200);
  });

  test("has doctor find a loose secret, a certificate near its end, and a revocation that was not applied", async () => {
    chmodSync(site.at("secrets/worker.json"), 0o644);
    appendFileSync(site.at("network.toml"), '[saes.new]\nnode = "paris"\n');
    await site.keyhop("cert", "issue", "--sae", "new", "--days", "3");
    await site.keyhop("cert", "revoke", "--sae", "sae-paris");
    const { code, answer } = await site.keyhop("doctor");
    expect(code).toBe(3);
    for (const cause of [
      "other users may read",
      '"new" expires on',
      "differs from what is applied, in: revoked_fingerprints",
    ])
      expect(answer.checks).toContainEqual(
        expect.objectContaining({ text: expect.stringContaining(cause), fix: expect.any(String) }),
      );
  });

  test("does not start without a secret, and names it", async () => {
    write(site.at("secrets/worker.json"), JSON.stringify({ ADMIN_TOKEN_SHA256: "0".repeat(64) }));
    expect(await run(["serve", "--dir", site.dir])).toMatchObject({
      code: 1,
      output: expect.stringContaining("STORAGE_KEY is missing"),
    });
  });
});

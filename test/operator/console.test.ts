import { randomBytes } from "node:crypto";
import { beforeAll, describe, expect, test } from "vitest";
import { layOut } from "../../console/map/layout.ts";
import { hasChromium, openPage } from "../harness/browser.ts";
import { clientFor } from "../harness/clients.ts";
import { startLab } from "../harness/lab.ts";
import { fill, keyTables, newToken, signerFor } from "../harness/signing.ts";

const MARKUP = '<img src=x onerror="alert(1)">';
const KEYS = [
  { label: "hot/<b>0", chain: "solana", node: "a", policy: { enabled: true, daily_cap_lamports: "1000" } },
];

test("a map of 100 nodes has no label on another, whatever their links", () => {
  const names = Array.from({ length: 100 }, (_, i) => `${i}`);
  const shapes = [
    (i) => [i - 1],
    () => [0],
    (i) => [i % 10 ? i - 1 : -1, i - 10],
    (i) => [i >> 1, (i * 37) % i],
    () => [],
  ];
  for (const earlier of shapes) {
    for (const pageWidth of [330, 1188]) {
      const links = names.flatMap((name, i) =>
        i > 0
          ? earlier(i)
              .filter((j) => j >= 0)
              .map((j) => [name, `${j}`])
          : [],
      );
      const { points, width, height } = layOut(names, links, pageWidth);
      const all = [...points.values()];
      expect(all.filter(({ x, y }) => !(x > 40 && x < width - 40 && y > 10 && y < height - 26))).toEqual([]);
      expect(
        all.filter((a) => all.some((b) => a !== b && Math.abs(a.x - b.x) < 95 && Math.abs(a.y - b.y) < 42)),
      ).toEqual([]);
    }
  }
});

describe.skipIf(!hasChromium())("in Chromium", () => {
  let lab;
  let page;
  let farBridge;
  let issued;
  const [complaints, origins, received] = [[], new Set(), []];
  const text = () => page.locator("body").innerText();
  const open = (view) => page.getByRole("link", { name: view, exact: true }).click();
  const signIn = async (token) => {
    await page.getByLabel("Operator's token").fill(token);
    await page.keyboard.press("Enter");
  };
  const act = async (name) => {
    await page.getByRole("button", { name }).press("Enter");
    await page.getByRole("dialog").getByRole("button", { name }).press("Enter");
  };
  const askToPair = (bearer) =>
    clientFor(lab.info).post("/pair/request", { client_id: MARKUP, label: KEYS[0].label, bearer });
  const tokenOf = async (name, role) => (await lab.admin.post("/admin/tokens", { name, role })).body.token;

  beforeAll(async () => {
    lab = await startLab({
      nodes: { a: { display_name: MARKUP }, b: { display_name: "Brussels" } },
      links: { ab: { ends: ["a", "b"] } },
      saes: { alice: { node: "a" }, "<script>bob": { node: "b" } },
      keys: KEYS,
    });
    const token = newToken("software");
    await fill(token, KEYS);
    await lab.startFolderBridge("a", { token: token.table, keys: keyTables(KEYS) });
    farBridge = await lab.startFolderBridge("b");
    lab.feed("ab", "key", randomBytes(200_000));
    await lab.untilStocked("ab", ["a", "b"], 199_000);
    issued = await lab.issue("alice", "<script>bob");

    page = await openPage();
    page.on("dialog", (dialog) => complaints.push(dialog.message()));
    page.on("pageerror", (error) => complaints.push(error.message));
    page.on("console", (message) => /Policy|Trusted/.test(message.text()) && complaints.push(message.text()));
    page.on("request", (request) => origins.add(new URL(request.url()).origin));
    page.on("response", async (response) => received.push(await response.text().catch(() => "")));
  });

  test("it shows nothing without an operator's token, and then the map", async () => {
    const response = await page.goto(`${lab.info.url}/console`);
    expect(response.headers()["content-security-policy"]).toMatch(/^default-src 'none'; script-src 'self'/);
    await signIn("guess");
    await expect.poll(text).toContain("the token is not an operator's");
    expect(await text()).not.toContain("Brussels");
    await signIn(await tokenOf("olga", "full"));
    await page.getByRole("button", { name: "Link ab: Up" }).waitFor({ state: "attached" });
    expect(await text()).toContain("All is well");
  });

  test("two SAEs' path is shown, with names as text", async () => {
    await page.getByLabel("Path from").selectOption("alice");
    await page.getByLabel("Path to").selectOption("<script>bob");
    await expect.poll(text).toMatch(new RegExp(`${RegExp.escape(MARKUP)} → Brussels can deliver [1-9]`));
  });

  test("it approves a pairing, sets an overlay and throws a kill switch, by keyboard and on the record", async () => {
    const bearer = `okms_${randomBytes(32).toString("hex")}`;
    const signer = signerFor(lab.info, KEYS[0].label, bearer);
    await askToPair(bearer);
    await open("Signing");
    await act("Approve");
    await expect.poll(async () => (await signer.get("/policy")).status).toBe(200);

    await page.getByRole("button", { name: "Set overlay" }).click();
    await page.getByLabel("Fields, as JSON").fill('{"daily_cap_lamports": "lots"}');
    await page.getByRole("dialog").getByRole("button", { name: "Set overlay" }).click();
    await expect.poll(text).toContain("daily_cap_lamports: must be a whole number");
    await page.getByLabel("Fields, as JSON").fill('{"daily_cap_lamports": "77"}');
    await page.getByRole("dialog").getByRole("button", { name: "Set overlay" }).click();
    await expect.poll(text).toContain("0 of 77");

    await act("Throw kill switch");
    await expect.poll(text).toContain("Switched off");
    expect((await signer.runtime()).effective_enabled).toBe(false);
    await open("Events");
    await page.getByLabel("Text").fill("olga");
    await expect.poll(text).toMatch(/signing_key_switched[\s\S]*operator olga[\s\S]*pair_approved/);
    expect(await page.locator("tbody").innerText()).not.toContain("bridge_connected");
  });

  test("it sees a link go down", async () => {
    await open("Network");
    await farBridge.stop();
    await page.getByRole("button", { name: "Link ab: Down" }).press("Enter");
    await expect.poll(text).toContain("the bridge at Brussels is not connected");
    await open("Links");
    await page.getByRole("img", { name: /^Stock, at most 1.59 Mbit/ }).waitFor();
  });

  test("the API can be browsed", async () => {
    await open("API");
    await page.getByLabel("Find").fill("enc_keys");
    await page.locator("summary", { hasText: "POST" }).click();
    await expect.poll(text).toContain("additional_slave_SAE_IDs");
  });

  test("a read-only operator gets no control, a phone no sideways scroll, and a revoked token nothing", async () => {
    await page.getByRole("button", { name: "Sign out" }).click();
    await page.setViewportSize({ width: 360, height: 700 });
    await signIn(await tokenOf("rita", "read"));
    for (const view of ["Network", "Links", "Seal", "Events", "API", "Signing"]) {
      await open(view);
      await page.locator("main h2").first().waitFor();
      expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(360);
    }
    expect(await page.locator("main button").count()).toBe(0);
    await lab.admin.send("DELETE", "/admin/tokens/rita");
    await page.getByLabel("Operator's token").waitFor();
  });

  test("no markup ran, no other origin was asked, and no key arrived", async () => {
    expect(complaints).toEqual([]);
    expect([...origins]).toEqual([lab.info.url]);
    expect(received.length).toBeGreaterThan(20);
    expect(received.filter((body) => body.includes(issued[0].key))).toEqual([]);
  });
});

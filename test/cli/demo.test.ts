import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { clientFor } from "../harness/clients.ts";
import { ROOT, run, start, startDemo } from "../harness/command.ts";
import { tempFolder, write } from "../harness/files.ts";

test("the demo tours, prints commands that work, takes a new network, and leaves nothing behind", async () => {
  const { command, dir, admin } = await startDemo([], join(tempFolder(), "it's a demo"));
  await expect.poll(() => command.output).toContain("Ctrl-C");
  expect(command.output).toMatch(
    /paris → lille → brussels.*the same key.*drains paris-lille.*paris → luxembourg → brussels.*the same key.*signed.*per-tx cap exceeded.*decrypts it.*NoAccessError/s,
  );

  const pasted = command.output.split("\n").filter((line) => line.includes("curl "));
  const [status, issued, redeemed] = execFileSync("sh", ["-ec", pasted.join("\n")], { encoding: "utf8" })
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(status.stored_key_count).toBeGreaterThan(0);
  expect(issued.keys).toHaveLength(1);
  expect(redeemed).toEqual(issued);

  expect((await run(["demo", "--dir", dir, "--port", "0"])).output).toContain("another demo is using it");

  const apply = (text, ...flags) =>
    run(["apply", write(join(dir, "next.toml"), text), "--demo", dir, ...flags]);
  const example = readFileSync(join(ROOT, "examples/demo.toml"), "utf8");
  expect(await apply(`${example}\n[saes.new]\nnode = "paris"`)).toEqual({
    code: 0,
    output: "+ saes.new\nApplied as revision 5.\n",
  });
  expect(await apply("[nodes.paris]")).toMatchObject({
    code: 1,
    output: expect.stringMatching(/DESTROYS.*--yes/s),
  });
  expect((await admin.get("/admin/config")).body.revision).toBe(5);
  expect((await apply("[nodes.paris]", "--yes")).code).toBe(0);

  command.signalAll("SIGINT");
  expect(await command.exit).toBe(0);
  await expect.poll(command.isAnyLeft).toBe(false);
});

test("two demos run the split example, and a link that is applied meanwhile gets its devices", async () => {
  const dirs = { west: tempFolder(), east: tempFolder() };
  const file = (name) => join(ROOT, "examples/split", `${name}.toml`);
  const half = (name, other) =>
    startDemo(
      ["--network", file(name), "--neighbour", `${other}=${dirs[other]}`, "--rate", "8000"],
      dirs[name],
    );
  const [west, east] = await Promise.all([half("west", "east"), half("east", "west")]);
  const more = '[nodes.lyon]\n[links.lyon-paris]\nends = ["lyon", "paris"]\n[saes.fr-lyon]\nnode = "lyon"';
  const next = write(join(dirs.west, "next.toml"), `${readFileSync(file("west"), "utf8")}\n${more}`);
  expect((await run(["apply", next, "--demo", dirs.west])).code).toBe(0);

  await expect
    .poll(async () => (await east.sae("de-berlin").status("fr-lyon")).body.stored_key_count)
    .toBeGreaterThan(0);
  const keys = await east.issue("de-berlin", "fr-lyon");
  const info = await west.command.readWhenWritten(join(dirs.west, "demo.json"));
  expect((await clientFor(info, info.saes["fr-lyon"]).dec("de-berlin", keys)).body.keys).toEqual(keys);
  expect((await run(["network", "--demo", dirs.west])).output).toMatch(
    /de-berlin +berlin +east.*east +reachable/s,
  );
  await Promise.all([west.command.kill(), east.command.kill()]);
});

test("a demo that is killed takes its workerd with it", async () => {
  const { command } = await startDemo(["--source", "folder"]);
  process.kill(command.pid, "SIGKILL");
  await expect.poll(command.isAnyLeft).toBe(false);
});

test("the simulator stands alone: its key redeems once, at the far device", async () => {
  const dir = tempFolder();
  const flags = ["--port-a", "0", "--port-b", "0", "--fibre-km", "50", "--qber", "0.02"];
  const command = start(["simulate", "--dir", dir, ...flags]);
  const devices = await command.readWhenWritten(join(dir, "simulator.json"));
  const [a, b] = [clientFor(devices.a, devices.a), clientFor(devices.b, devices.b)];

  // 5 x 10^6 x 0.1 x (1 - 2.16 x h(0.02))
  expect((await a.status("sae-b")).body.status_extension.bits_per_second).toBeCloseTo(347_244, -1);
  const { keys } = (await a.enc("sae-b", { size: 64 })).body;
  expect((await a.dec("sae-b", keys)).status).toBe(400);
  expect((await clientFor(devices.b, devices.a).dec("sae-a", keys)).status).toBe(401);
  expect((await b.dec("sae-a", keys)).body).toEqual({ keys });
  expect((await b.dec("sae-a", keys)).status).toBe(400);

  await a.post("/simulator/conditions", { outage: true });
  expect((await b.status("sae-a")).body.status_extension.bits_per_second).toBe(0);
});

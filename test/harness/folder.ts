/** A folder from `keyhop init`, and its service under `keyhop serve`. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { usersOf } from "./clients.ts";
import { ask, freePort, start } from "./command.ts";
import { tempFolder } from "./files.ts";

export async function initFolder() {
  const dir = tempFolder();
  const { answer } = await ask(["init", dir, "--self-host", "--port", `${await freePort()}`]);
  const at = (path) => join(dir, path);
  const credentials = (stem) => ({ cert: at(`${stem}.pem`), key: at(`${stem}.key`) });
  const info = {
    url: answer.url,
    ca: at("ca/ca.pem"),
    adminToken: readFileSync(at("secrets/admin-token"), "utf8").trim(),
    saes: { "sae-paris": credentials("saes/sae-paris"), "sae-brussels": credentials("saes/sae-brussels") },
  };
  return {
    ...usersOf(info),
    dir,
    at,
    info,
    credentials,
    keyhop: (...args) => ask(args, {}, dir),
    bridge: (node, env) => start(["bridge", "--config", `sites/${node}/bridge.toml`], env, dir),
    async serve(...flags) {
      const server = start(["serve", ...flags], {}, dir);
      await server.untilSaid("listening");
      return server;
    },
  };
}

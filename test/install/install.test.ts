/** Installs the package as an operator would, outside the checkout, on the machine's own Node. */
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { expect, test } from "vitest";
import { freePort, ROOT, startProgram } from "../harness/command.ts";
import { tempFolder } from "../harness/files.ts";

const env = {
  ...Object.fromEntries(
    Object.keys(process.env)
      .filter((name) =>
        /^npm_(?!config_(registry|cache|nodedir|userconfig|globalconfig|cafile))|^NODE$/.test(name),
      )
      .map((name) => [name, undefined]),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.endsWith("node_modules/.bin"))
    .join(delimiter),
  NO_PROXY: `localhost,${process.env.NO_PROXY ?? ""}`,
  no_proxy: "",
  NODE_COMPILE_CACHE: undefined,
  WRANGLER_SEND_METRICS: "false",
};

const SOURCES = {
  tarball() {
    const dir = tempFolder();
    return join(dir, execFileSync("npm", ["pack", "-s", ROOT], { cwd: dir }).toString().trim());
  },
  "git URL"() {
    const dir = tempFolder();
    const files = execFileSync("git", ["ls-files", "-co", "--exclude-standard"], { cwd: ROOT })
      .toString()
      .trim()
      .split("\n");
    for (const file of files.filter((path) => existsSync(join(ROOT, path))))
      cpSync(join(ROOT, file), join(dir, file));
    execFileSync(
      "sh",
      [
        "-c",
        "git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm test",
      ],
      { cwd: dir },
    );
    return `git+file://${dir}`;
  },
};

const guide = readFileSync(join(ROOT, "docs/quick-start.md"), "utf8");
const GUIDE = [...guide.matchAll(/```sh\n([^`]*)```/g)].flatMap(([, block]) => block.trim().split("\n"));

test.concurrent.each(Object.keys(SOURCES))(
  "from a %s, the demo passes and the guide leads to a delivered key",
  async (kind) => {
    const dir = tempFolder();
    const shell = (command) => startProgram("bash", ["-ec", command], env, dir);
    const run = async (command) => {
      const running = shell(command);
      if ((await running.exit) !== 0) throw new Error(`${command}\n${running.output}`);
      return running.stdout;
    };

    const [source, port] = [SOURCES[kind](), await freePort()];
    const answers = [];
    for (const line of GUIDE) {
      const command = line
        .replace("PACKAGE", source)
        .replace("--self-host", `--self-host --port ${port}`)
        .replace("KEY_ID", answers.at(-1)?.split(" ")[0]);
      if (/keyhop serve/.test(line)) await shell(command).untilSaid("listening");
      else if (/keyhop bridge/.test(line)) await shell(command).untilSaid("the tunnel is up");
      // A reader takes a few seconds to type it.
      else if (/keyhop doctor$/.test(line))
        await expect.poll(() => run(command), { timeout: 60_000 }).toContain("0 faults, 0 warnings");
      else answers.push(await run(command));
    }
    const [issued, redeemed] = answers.slice(-2);
    expect(issued).toMatch(/^[0-9a-f-]{36} {2}\S{44}\n$/);
    expect(redeemed).toBe(issued);

    expect(await run("npx keyhop demo --once --port 0")).toMatch(
      /Both SAEs hold the same key[\s\S]*is refused[\s\S]*NoAccessError/,
    );
    expect(
      await run("npx keyhop init edge --domain kme.example.com && cd edge && npx wrangler deploy --dry-run"),
    ).toContain("KeyPool");
    expect(existsSync(join(dir, "node_modules/keyhop/LICENSE"))).toBe(true);
  },
);

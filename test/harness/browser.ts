import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { atEnd } from "./files.ts";
import { has } from "./packages.ts";

export const onPath = (...names) =>
  names
    .flatMap((name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name)))
    .find((path) => existsSync(path));

const executablePath = process.env.CHROMIUM ?? onPath("chromium", "chromium-browser", "google-chrome");
export const hasChromium = () =>
  has(executablePath, "install Chromium (apt install chromium), or set CHROMIUM to its path");

/** A page that takes the test's private CA on trust. */
export async function openPage(options) {
  const browser = await chromium.launch({
    executablePath,
    args: ["--disable-gpu", "--disable-quic", "--no-proxy-server"],
  });
  atEnd(() => browser.close());
  return (await browser.newContext({ ignoreHTTPSErrors: true, ...options })).newPage();
}

import { createHash } from "node:crypto";
import { cloudflareTest } from "@cloudflare/vitest-plugin";
import { defineConfig } from "vitest/config";

/** Generous, so that only a hang fails: no test here measures speed. */
const timeouts = {
  testTimeout: 120_000,
  hookTimeout: 120_000,
  expect: { poll: { timeout: 40_000, interval: 100 } },
};

/** These wait for installs, storage keys' lifetimes and retries, so `npm test` leaves them to `npm run test:long`. */
const LONG = ["test/install/*.test.ts", "test/custody/*.test.ts", "test/etsi020/unruly.test.ts"];

export default defineConfig({
  test: {
    maxWorkers: 3,
    silent: "passed-only",
    projects: [
      {
        test: {
          name: "node",
          include: ["test/**/*.test.ts"],
          exclude: ["test/objects/**", ...LONG],
          ...timeouts,
        },
      },
      { test: { name: "long", include: LONG, ...timeouts, testTimeout: 420_000 } },
      {
        plugins: [
          cloudflareTest({
            wrangler: { configPath: "./wrangler.toml" },
            remoteBindings: false,
            verbose: false,
            miniflare: {
              bindings: {
                STORAGE_KEY: "11".repeat(32),
                ADMIN_TOKEN_SHA256: createHash("sha256").update("admin-token").digest("hex"),
              },
            },
          }),
        ],
        test: {
          name: "workerd",
          include: ["test/objects/**/*.test.ts"],
          // Its entry mixes CommonJS and modules, so it loads only when bundled.
          deps: { optimizer: { ssr: { enabled: true, include: ["itty-durable"] } } },
          ...timeouts,
        },
      },
    ],
  },
});

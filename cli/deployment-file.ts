/** `deployment.toml`: how the verbs find a deployment, and how `keyhop serve` hosts it. */

import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import * as z from "zod";
import { httpsUrl, table, text, wholeNumber } from "../core/config/fields.ts";
import { problemsOf } from "../core/config/problems.ts";
import { OperatorError, orProblemsIn, readJsonFile, readTomlFile } from "../hsm-bridge/files.ts";
import { shortPath } from "./shell.ts";

export const DEPLOYMENT_FILE = "deployment.toml";

const path = text("a path in quotes");

const deploymentFileSchema = table({
  version: z.literal(1, "must be 1, without quotes; a later version needs a later Keyhop").default(1),
  url: httpsUrl,
  ca: path.optional(),
  token_file: path.default("secrets/admin-token"),
  secrets_file: path.default("secrets/worker.json"),
  network_file: path.default("network.toml"),
  serve: table({
    listen: text("an address in quotes").optional(),
    port: wholeNumber(0, 65_535).optional(),
    cert: path.default("server.pem"),
    key: path.default("server.key"),
    state_dir: path.default("state"),
  }).prefault({}),
});

export type DeploymentFile = z.output<typeof deploymentFileSchema>;

/** Its paths come back as they are from here. */
export function readDeploymentFile(dir = "."): DeploymentFile {
  const filePath = join(dir, DEPLOYMENT_FILE);
  if (!existsSync(filePath))
    throw new OperatorError(
      `there is no ${filePath}; run this in the folder that \`keyhop init\` wrote, or name it with --dir`,
    );
  const parsed = deploymentFileSchema.safeParse(readTomlFile(filePath));
  const { ca, token_file, secrets_file, network_file, serve, ...rest } = orProblemsIn(
    filePath,
    parsed.success ? parsed.data : problemsOf(parsed.error),
  );
  const near = (relativePath: string): string => shortPath(resolve(dir, relativePath));
  return {
    ...rest,
    ca: ca && near(ca),
    token_file: near(token_file),
    secrets_file: near(secrets_file),
    network_file: near(network_file),
    serve: { ...serve, cert: near(serve.cert), key: near(serve.key), state_dir: near(serve.state_dir) },
  };
}

/** The form that `wrangler secret bulk` takes. */
export function readSecrets(filePath: string): Record<string, string> {
  return readJsonFile(filePath, z.record(z.string(), z.string()), "a JSON object of secrets by name");
}

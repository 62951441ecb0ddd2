import { watchFile } from "node:fs";
import { resolve } from "node:path";
import { setTimeout } from "node:timers/promises";
import { messageOf } from "../../core/refusal.ts";
import { secretProblem } from "../../core/secrets.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { lockFolder } from "../../hsm-bridge/folder-lock.ts";
import { readDeploymentFile, readSecrets } from "../deployment-file.ts";
import { bundleKeyhop } from "../host/bundle.ts";
import { serverIdentity, startFront } from "../host/front.ts";
import { type RuntimeOptions, startRuntime } from "../host/runtime.ts";
import { isLoopback } from "../host-name.ts";
import { Lifetime } from "../lifetime.ts";
import { openLog } from "../log.ts";

const RENEWAL_POLL_MS = 2000;

/** For both of a renewal's files to be written. */
const RENEWAL_SETTLE_MS = 1000;

export interface ServeFlags {
  readonly dir: string;
  readonly listen?: string;
  readonly port?: number;
  readonly cert?: string;
  readonly key?: string;
  readonly stateDir?: string;
}

export function serve(flags: ServeFlags, replaced: Partial<RuntimeOptions> = {}): Promise<void> {
  const { url, secrets_file, serve: settings } = readDeploymentFile(flags.dir);
  const secrets = readSecrets(secrets_file);
  const problem = secretProblem(secrets);
  if (problem) throw new OperatorError(`${secrets_file}: ${problem}`);
  const { hostname, port: urlPort } = new URL(url);
  const credentials = { cert: flags.cert ?? settings.cert, key: flags.key ?? settings.key };
  const stateDir = resolve(flags.stateDir ?? settings.state_dir);
  const address = flags.listen ?? settings.listen ?? (isLoopback(hostname) ? "127.0.0.1" : "");
  const port = flags.port ?? settings.port ?? Number(urlPort || 443);
  serverIdentity(credentials);

  return Lifetime.run(async (lifetime) => {
    const log = openLog();
    // workerd inherits this, so what it stores is the owner's alone.
    process.umask(0o077);
    lifetime.atEnd(lockFolder(stateDir, "server"));
    lifetime.atEnd(() => log.info("stopped"));
    const runtime = await startRuntime({
      worker: replaced.worker ?? (await bundleKeyhop()),
      stateDir,
      secrets,
      log,
      ...replaced,
    });
    lifetime.atEnd(runtime.close);
    const front = await startFront(runtime, credentials, port, address);
    lifetime.atEnd(front.close);
    lifetime.atEnd(front.drain);

    const renew = async (): Promise<void> => {
      await setTimeout(RENEWAL_SETTLE_MS);
      try {
        front.renew();
        log.info("took up the server's new certificate");
      } catch (error) {
        log.error({ cause: messageOf(error) }, "kept the server's old certificate");
      }
    };
    watchFile(credentials.cert, { interval: RENEWAL_POLL_MS }, renew);
    watchFile(credentials.key, { interval: RENEWAL_POLL_MS }, renew);

    log.info(
      { url, address: address || "all", port: Number(new URL(front.url).port || 443), stateDir },
      "listening",
    );
    await Promise.race([lifetime.untilStopped(), runtime.failure]);
  });
}

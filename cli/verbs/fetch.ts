import { existsSync } from "node:fs";
import { quote } from "../../core/refusal.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { type DeploymentFlags, serverOf } from "../admin-client.ts";
import { usualStem } from "../certificates/issuing.ts";
import { readDemoInfo } from "../demo/info.ts";
import { SaeClient } from "../etsi014-client.ts";
import { type OutputFlags, show } from "../output.ts";
import type { Credentials } from "../pki.ts";
import { table } from "../table.ts";

interface FetchFlags extends DeploymentFlags, OutputFlags {
  readonly as?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly number?: number;
  readonly size?: number;
  readonly also?: string[];
  readonly keyId?: string[];
  readonly status?: boolean;
}

export async function fetchKeys(other: string, flags: FetchFlags): Promise<void> {
  const sae = new SaeClient(serverOf(flags), credentialsIn(flags));
  try {
    if (flags.status) return console.log(JSON.stringify(await sae.status(other), null, 2));
    const keys = flags.keyId
      ? await sae.decKeys(other, flags.keyId)
      : await sae.encKeys(other, {
          number: flags.number,
          size: flags.size,
          additional_slave_SAE_IDs: flags.also,
        });
    show(flags, { keys }, () => table(keys.map(({ key_ID, key }) => [key_ID, key])));
  } finally {
    await sae.close();
  }
}

function credentialsIn({ as: name, cert, key, demo, dir = "." }: FetchFlags): Credentials {
  if (cert) return { cert, key: key ?? cert };
  if (name === undefined)
    throw new OperatorError("say which SAE is asking, with --as ID, or with --cert and --key");
  const stem = usualStem(dir, { role: "sae", name });
  const found = demo
    ? new Map(Object.entries(readDemoInfo(demo).saes)).get(name)
    : { cert: `${stem}.pem`, key: `${stem}.key` };
  if (found && existsSync(found.key)) return found;
  throw new OperatorError(
    `there is no key for ${quote(name)} here; give --cert and --key${demo ? "" : ", or run `keyhop cert issue --sae ID`"}`,
  );
}

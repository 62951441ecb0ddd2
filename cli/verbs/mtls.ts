import Cloudflare, { APIError } from "cloudflare";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { readDeploymentFile } from "../deployment-file.ts";
import { hostName } from "../host-name.ts";
import { type OutputFlags, printable, show } from "../output.ts";

interface MtlsFlags extends OutputFlags {
  readonly dir: string;
  readonly hostname?: string;
  readonly zoneId?: string;
}

const PERMISSIONS = 'an API token with "Zone: Read" and "SSL and Certificates: Edit" for the zone';

/** Makes the edge ask for a certificate. Whom to trust stays the Worker's decision. */
export async function mtls(flags: MtlsFlags): Promise<void> {
  const hostname = hostName(flags.hostname ?? new URL(readDeploymentFile(flags.dir).url).hostname);
  const apiToken = process.env.CLOUDFLARE_API_TOKEN?.trim();
  if (!apiToken || !/^[!-~]+$/.test(apiToken))
    throw new OperatorError(`set CLOUDFLARE_API_TOKEN to ${PERMISSIONS}`);
  const api = new Cloudflare({ apiToken, apiEmail: null, apiKey: null, timeout: 20_000 });
  try {
    const zone_id = flags.zoneId ?? (await zoneOf(api, hostname));
    const { hostnameAssociations } = api.certificateAuthorities;
    // An update replaces the zone's whole list.
    const before = (await hostnameAssociations.get({ zone_id })).hostnames ?? [];
    const changed = !before.some((name) => name.toLowerCase() === hostname);
    const hostnames = changed
      ? ((await hostnameAssociations.update({ zone_id, hostnames: [...before, hostname] })).hostnames ?? [])
      : before;
    show(
      flags,
      { zone_id, hostnames, changed },
      () =>
        `Cloudflare ${changed ? "now" : "already"} asks for client certificates on: ${hostnames.join(", ")}\nCheck it with: keyhop doctor`,
    );
  } catch (error) {
    if (!(error instanceof APIError)) throw error;
    const fix = error.status === undefined ? "check this machine's connection" : `it needs ${PERMISSIONS}`;
    throw new OperatorError(
      `Cloudflare's API: ${printable(error.errors?.[0]?.message ?? error.message)}; ${fix}`,
    );
  }
}

/** The longest name wins, since a subdomain can be a zone of its own. */
async function zoneOf(api: Cloudflare, hostname: string): Promise<string> {
  const labels = hostname.split(".");
  for (let i = 0; i < labels.length - 1; i++) {
    const [zone, another] = (await api.zones.list({ name: labels.slice(i).join("."), status: "active" }))
      .result;
    if (another) throw new OperatorError(`several zones are called ${another.name}; choose with --zone-id`);
    if (zone) return zone.id;
  }
  throw new OperatorError(
    `the token sees no active zone for ${hostname}; add the domain to Cloudflare, or use ${PERMISSIONS}`,
  );
}

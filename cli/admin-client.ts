import { existsSync } from "node:fs";
import {
  type Applied,
  type ApplyRequest,
  appliedSchema,
  type Config,
  configSchema,
  type NetworkView,
  networkViewSchema,
} from "../core/admin/messages.ts";
import {
  type DeploymentStatus,
  type NodeStatus,
  nodeStatusSchema,
  statusSchema,
} from "../core/admin/status.ts";
import {
  type JournalLine,
  type Journals,
  journalPageSchema,
  journalsSchema,
} from "../core/journal/messages.ts";
import { OperatorError, readTextFile } from "../hsm-bridge/files.ts";
import { readDemoInfo } from "./demo/info.ts";
import { DEPLOYMENT_FILE, type DeploymentFile, readDeploymentFile } from "./deployment-file.ts";
import { JsonClient, type Server } from "./https-client.ts";

/** The flags by which a verb finds a deployment. */
export interface DeploymentFlags {
  readonly dir?: string;
  readonly url?: string;
  readonly ca?: string;
  readonly tokenFile?: string;
  readonly demo?: string;
}

/** Nothing if the flags name a deployment, so that a folder's token never goes to another. */
export function folderOf({ dir, url, demo }: DeploymentFlags): DeploymentFile | undefined {
  return demo || url || (dir === undefined && !existsSync(DEPLOYMENT_FILE))
    ? undefined
    : readDeploymentFile(dir);
}

export function serverOf(flags: DeploymentFlags): Server {
  if (flags.demo) return readDemoInfo(flags.demo);
  const folder = folderOf(flags);
  const url = flags.url ?? folder?.url;
  if (!url)
    throw new OperatorError(
      "name the deployment: run this in the folder that `keyhop init` wrote, or give --dir, --url or --demo",
    );
  return { url, ca: flags.ca ?? folder?.ca };
}

/** The token never comes from an argument, which other users of the machine could read. */
export function tokenOf(flags: DeploymentFlags): string | undefined {
  const { demo, tokenFile } = flags;
  if (demo && !tokenFile) return readDemoInfo(demo).adminToken;
  const path = tokenFile ?? (process.env.KEYHOP_TOKEN ? undefined : folderOf(flags)?.token_file);
  const token = (path ? readTextFile(path) : process.env.KEYHOP_TOKEN)?.trim();
  if (token && !/^[!-~]+$/.test(token))
    throw new OperatorError("the operator's token must be one word of ASCII");
  return token || undefined;
}

export async function asOperator<T>(
  flags: DeploymentFlags,
  task: (admin: AdminClient) => Promise<T>,
): Promise<T> {
  const [server, token] = [serverOf(flags), tokenOf(flags)];
  if (!token) throw new OperatorError("give the operator's token in --token-file, or in KEYHOP_TOKEN");
  const admin = new AdminClient(server, token);
  return task(admin).finally(() => admin.close());
}

export class AdminClient extends JsonClient {
  constructor(server: Server, token: string) {
    super(server, { token });
  }

  async apply(request: ApplyRequest): Promise<Applied> {
    return appliedSchema.parse(await this.call("/admin/apply", request));
  }

  async config(): Promise<Config> {
    return configSchema.parse(await this.call("/admin/config"));
  }

  async network(): Promise<NetworkView> {
    return networkViewSchema.parse(await this.call("/admin/network"));
  }

  async status(): Promise<DeploymentStatus> {
    return statusSchema.parse(await this.call("/admin/status"));
  }

  async nodeStatus(node: string): Promise<NodeStatus> {
    return nodeStatusSchema.parse(await this.call(`/admin/nodes/${encodeURIComponent(node)}`));
  }

  async journals(): Promise<Journals> {
    return journalsSchema.parse(await this.call("/admin/journals"));
  }

  /** The lines after one sequence number, at least as far as another. */
  async *journal(node: string, after: number, upTo: number): AsyncGenerator<JournalLine> {
    for (let last = after; last < upTo; ) {
      const query = new URLSearchParams({ node, after: `${last}`, limit: "1000" });
      const { lines } = journalPageSchema.parse(await this.call(`/admin/journal?${query}`));
      yield* lines;
      const next = lines.at(-1)?.sequence ?? last;
      if (next <= last) return;
      last = next;
    }
  }
}

import {
  type Applied,
  type ApplyRequest,
  appliedSchema,
  type Config,
  configSchema,
  type NetworkView,
  type NodeStatus,
  networkViewSchema,
  nodeStatusSchema,
} from "../core/admin/messages.ts";
import { OperatorError, readTextFile } from "../hsm-bridge/files.ts";
import { readDemoInfo } from "./demo/info.ts";
import { JsonClient, type Server } from "./https-client.ts";

/** The flags by which a verb finds a deployment. */
export interface DeploymentFlags {
  readonly url?: string;
  readonly ca?: string;
  readonly tokenFile?: string;
  readonly demo?: string;
}

export function serverOf({ url, ca, demo }: DeploymentFlags): Server {
  if (demo) return readDemoInfo(demo);
  if (!url) throw new OperatorError("name the deployment with --url (or KEYHOP_URL), or a demo with --demo");
  return { url, ca };
}

export async function asOperator<T>(
  flags: DeploymentFlags,
  task: (admin: AdminClient) => Promise<T>,
): Promise<T> {
  const admin = AdminClient.from(flags);
  return task(admin).finally(() => admin.close());
}

export class AdminClient extends JsonClient {
  constructor(server: Server, token: string) {
    super(server, { token });
  }

  /** The token never comes from an argument, which other users of the machine could read. */
  static from(flags: DeploymentFlags): AdminClient {
    const server = serverOf(flags);
    const { demo, tokenFile } = flags;
    if (demo) return new AdminClient(server, readDemoInfo(demo).adminToken);
    const token = (tokenFile ? readTextFile(tokenFile) : process.env.KEYHOP_TOKEN)?.trim();
    if (!token) throw new OperatorError("give the operator's token in --token-file, or in KEYHOP_TOKEN");
    if (!/^[!-~]+$/.test(token)) throw new OperatorError("the operator's token must be one word of ASCII");
    return new AdminClient(server, token);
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

  async nodeStatus(node: string): Promise<NodeStatus> {
    return nodeStatusSchema.parse(await this.call(`/admin/nodes/${encodeURIComponent(node)}`));
  }
}

import type { Operator } from "../../core/admin/operators.ts";
import { json } from "../responses.ts";
import { type Route, route } from "../route.ts";
import { backup, restore } from "./backup.ts";
import { contracts } from "./contracts.ts";
import { custody, rotate } from "./custody.ts";
import { apply, config } from "./network-file.ts";
import { createToken, listTokens, revokeToken } from "./tokens.ts";
import {
  deploymentStatus,
  journal,
  journals,
  knownNetwork,
  linkHistory,
  nodeStatus,
  saePath,
} from "./watching.ts";

export const adminRoutes: Route[] = [
  route(contracts.apply, apply),
  route(contracts.config, config),
  route(contracts.status, deploymentStatus),
  route(contracts.network, knownNetwork),
  route(contracts.node, nodeStatus),
  route(contracts.history, linkHistory),
  route(contracts.path, saePath),
  route(contracts.journals, journals),
  route(contracts.journal, journal),
  route(contracts.custody, custody),
  route(contracts.rotate, rotate),
  route(contracts.backup, backup),
  route(contracts.restore, restore),
  route(contracts.me, ({ operator, role }) => json<Operator>({ name: operator, role })),
  route(contracts.tokens, listTokens),
  route(contracts.createToken, createToken),
  route(contracts.revokeToken, revokeToken),
];

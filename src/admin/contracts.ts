import * as z from "zod";
import { backupSchema, restoreStepSchema } from "../../core/admin/backup.ts";
import { custodySchema, rotateRequestSchema } from "../../core/admin/custody.ts";
import {
  appliedSchema,
  applyRequestSchema,
  configSchema,
  networkViewSchema,
} from "../../core/admin/messages.ts";
import { listedOperatorSchema, newTokenSchema, operatorSchema } from "../../core/admin/operators.ts";
import {
  historySchema,
  nodeStatusSchema,
  pathQuerySchema,
  saePathSchema,
  statusSchema,
} from "../../core/admin/status.ts";
import { journalPageSchema, journalQuerySchema, journalsSchema } from "../../core/journal/messages.ts";
import type { Contract } from "../contract.ts";

const get = { method: "GET", access: "operator" } as const;

export const contracts = {
  apply: {
    name: "applyNetwork",
    method: "POST",
    path: "/admin/apply",
    access: "operator",
    summary: "Apply a network file, or show what it would change",
    body: applyRequestSchema,
    answer: appliedSchema,
    refusals: { 400: "A mistake in the network", 409: "A newer revision, or key loss that was not allowed" },
  },
  config: {
    name: "getConfig",
    ...get,
    path: "/admin/config",
    summary: "The applied network file",
    answer: configSchema,
  },
  network: {
    name: "getNetwork",
    ...get,
    path: "/admin/network",
    summary: "The nodes, links and SAEs that are configured or advertised, and conflicts between them",
    answer: networkViewSchema,
  },
  node: {
    name: "getNodeStatus",
    ...get,
    path: "/admin/nodes/{node}",
    summary: "A node's bridge, and the stock, entropy and faults of its links",
    answer: nodeStatusSchema,
    refusals: { 404: "No such node" },
  },
  journal: {
    name: "getJournal",
    ...get,
    path: "/admin/journal",
    summary: "A page of a node's journal",
    query: journalQuerySchema,
    answer: journalPageSchema,
    refusals: { 400: "A bad query", 404: "No such node" },
  },
  journals: {
    ...get,
    name: "listJournals",
    path: "/admin/journals",
    summary: "Every journal's start and head, those of removed nodes too",
    answer: journalsSchema,
  },
  status: {
    ...get,
    name: "getDeploymentStatus",
    path: "/admin/status",
    summary: "Every node and link, and what is wrong, with its fix",
    answer: statusSchema,
  },
  history: {
    ...get,
    name: "getLinkHistory",
    path: "/admin/nodes/{node}/links/{link}/history",
    summary: "A day of a link's stock at one end",
    answer: historySchema,
    refusals: { 404: "No such link" },
  },
  path: {
    ...get,
    name: "getPath",
    path: "/admin/path",
    summary: "The way that two SAEs' next batch would go",
    query: pathQuerySchema,
    answer: saePathSchema,
    refusals: { 400: "A bad query", 404: "No such SAE" },
  },
  custody: {
    ...get,
    name: "getCustody",
    path: "/admin/custody",
    summary: "What each node's key is sealed under",
    answer: custodySchema,
  },
  rotate: {
    name: "rotateStorageKeys",
    method: "POST",
    path: "/admin/custody/rotate",
    access: "operator",
    summary: "Change the sites' storage keys, and move all stored key to the current ones",
    body: rotateRequestSchema,
    bodyOptional: true,
    answer: custodySchema,
    refusals: { 400: "A bad body", 404: "No such node" },
  },
  backup: {
    ...get,
    name: "getBackup",
    path: "/admin/backup",
    onlyReads: false,
    summary: "Configuration, tokens' hashes, pairings and policy state",
    answer: backupSchema,
  },
  restore: {
    name: "restoreBackup",
    method: "POST",
    path: "/admin/restore",
    access: "operator",
    summary: "One step of putting a backup into a new deployment",
    body: restoreStepSchema,
    answer: z.object({ ok: z.literal(true) }),
    refusals: {
      400: "A broken backup",
      404: "A node that the backup does not have",
      409: "The deployment is not new",
    },
  },
  me: {
    ...get,
    name: "getOperator",
    path: "/admin/me",
    summary: "Whose token this is",
    answer: operatorSchema,
  },
  tokens: {
    ...get,
    name: "listTokens",
    path: "/admin/tokens",
    summary: "The operators' named tokens",
    answer: z.array(listedOperatorSchema),
  },
  createToken: {
    name: "createToken",
    method: "POST",
    path: "/admin/tokens",
    access: "operator",
    summary: "Make a named token",
    body: operatorSchema,
    answer: newTokenSchema,
    refusals: { 400: "A bad name or role", 409: "The name is taken, or there are too many" },
  },
  revokeToken: {
    name: "revokeToken",
    method: "DELETE",
    path: "/admin/tokens/{name}",
    access: "operator",
    summary: "Revoke a named token, within 5 s",
    answer: z.object({ ok: z.literal(true) }),
    refusals: { 400: "The Worker secret's own token", 404: "No such token" },
  },
} as const satisfies Record<string, Contract>;

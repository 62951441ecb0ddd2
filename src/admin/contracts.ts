import {
  appliedSchema,
  applyRequestSchema,
  configSchema,
  journalPageSchema,
  journalQuerySchema,
  networkViewSchema,
  nodeStatusSchema,
} from "../../core/admin/messages.ts";
import type { Contract } from "../contract.ts";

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
    method: "GET",
    path: "/admin/config",
    access: "operator",
    summary: "The applied network file",
    answer: configSchema,
  },
  network: {
    name: "getNetwork",
    method: "GET",
    path: "/admin/network",
    access: "operator",
    summary: "The nodes, links and SAEs that are configured or advertised, and conflicts between them",
    answer: networkViewSchema,
  },
  node: {
    name: "getNodeStatus",
    method: "GET",
    path: "/admin/nodes/{node}",
    access: "operator",
    summary: "A node's bridge, and the stock, entropy and faults of its links",
    answer: nodeStatusSchema,
    refusals: { 404: "No such node" },
  },
  journal: {
    name: "getJournal",
    method: "GET",
    path: "/admin/journal",
    access: "operator",
    summary: "A page of a node's journal",
    query: journalQuerySchema,
    answer: journalPageSchema,
    refusals: { 400: "A bad query" },
  },
} as const satisfies Record<string, Contract>;

import * as z from "zod";
import { whoAmISchema } from "../../core/admin/status.ts";
import { TUNNEL_PATH } from "../../core/tunnel/protocol.ts";
import type { Contract } from "../contract.ts";

export const contracts = {
  health: {
    name: "getHealth",
    method: "GET",
    path: "/health",
    access: "anyone",
    summary: "Whether the Worker is up and has its secrets, and whether the HSMs answer",
    answer: z.object({
      status: z.literal("ok"),
      hsm_up: z.boolean().nullable().meta({ description: "null without signing keys" }),
    }),
  },
  metrics: {
    name: "getMetrics",
    method: "GET",
    path: "/metrics",
    access: "anyone",
    summary: "Metrics for Prometheus. They take an operator's token, unless metrics.public is set",
    mediaType: "text/plain",
    answer: z.string(),
    refusals: { 401: "No operator's token" },
  },
  openapi: {
    name: "getOpenApi",
    method: "GET",
    path: "/openapi.json",
    access: "anyone",
    summary: "This document",
    answer: z.record(z.string(), z.unknown()),
  },
  whoAmI: {
    name: "whoAmI",
    method: "GET",
    path: "/whoami",
    access: "anyone",
    summary: "What the gate makes of the caller's certificate, and the server's time",
    answer: whoAmISchema,
  },
  console: {
    name: "getConsole",
    method: "GET",
    path: "/console",
    access: "anyone",
    summary: "The operators' console, which asks for a token",
    mediaType: "text/html",
    answer: z.string(),
  },
  tunnel: {
    name: "openTunnel",
    method: "GET",
    path: TUNNEL_PATH,
    access: "bridge",
    summary: "Open a bridge's tunnel (a WebSocket)",
    refusals: { 400: "Not a WebSocket upgrade, or no tunnel protocol in common" },
  },
} as const satisfies Record<string, Contract>;

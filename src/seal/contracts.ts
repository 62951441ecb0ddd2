import * as z from "zod";
import {
  fetchKeySchema,
  keysSchema,
  sealStatusSchema,
  serviceSchema,
  switchRequestSchema,
} from "../../core/seal/messages.ts";
import type { Contract } from "../contract.ts";

export const errorSchema = z.object({ error: z.string(), message: z.string() }).meta({ id: "SealError" });

const HEADERS = {
  400: "Client-Sdk-Version is missing or not valid",
  404: "Seal is not configured",
  426: "The SDK is too old",
};
const preflight = {
  method: "OPTIONS",
  access: "anyone",
  summary: "A browser's preflight",
  answer: z.void(),
} as const;
const killSwitch = {
  method: "POST",
  access: "operator",
  body: switchRequestSchema,
  bodyOptional: true,
  answer: sealStatusSchema,
  refusals: { 400: "No such client, or not a package's ID" },
} as const;

export const contracts = {
  service: {
    name: "getSealService",
    method: "GET",
    path: "/v1/service",
    access: "anyone",
    summary: "Prove that this server has a key server's master key",
    query: z.object({ service_id: z.string(), encoding: z.enum(["base64", "hex"]).optional() }),
    answer: serviceSchema,
    refusals: HEADERS,
  },
  fetchKey: {
    name: "fetchSealKey",
    method: "POST",
    path: "/v1/fetch_key",
    access: "anyone",
    summary: "Get the keys that an on-chain policy approves",
    body: fetchKeySchema,
    answer: keysSchema,
    refusals: {
      ...HEADERS,
      401: "The API key is missing or wrong",
      403: "A check failed, or the policy denies it",
      413: "The body is too large",
      415: "Not JSON",
      422: "A field is missing or malformed",
      429: "A rate limit; see Retry-After",
    },
  },
  servicePreflight: { ...preflight, name: "preflightSealService", path: "/v1/service" },
  fetchKeyPreflight: { ...preflight, name: "preflightSealKey", path: "/v1/fetch_key" },
} as const satisfies Record<string, Contract>;

export const adminContracts = {
  status: {
    name: "getSealStatus",
    method: "GET",
    path: "/admin/seal",
    access: "operator",
    summary: "Seal's key servers, kill switches and counts",
    answer: sealStatusSchema,
  },
  disable: {
    ...killSwitch,
    name: "disableSeal",
    path: "/admin/seal/disable",
    summary: "Throw the kill switch of the server, a client or a package",
  },
  enable: { ...killSwitch, name: "enableSeal", path: "/admin/seal/enable", summary: "Lift that kill switch" },
} as const satisfies Record<string, Contract>;

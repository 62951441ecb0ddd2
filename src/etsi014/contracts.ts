import * as z from "zod";
import type { Contract } from "../contract.ts";
import {
  entropySchema,
  keyContainerSchema,
  keyIdSchema,
  keyIdsSchema,
  keyRequestSchema,
  saeInfoSchema,
  statusSchema,
} from "./schemas.ts";

const encKeys = {
  path: "/api/v1/keys/{slave_SAE_ID}/enc_keys",
  access: "sae",
  summary: "Get new keys to share with a slave SAE",
  answer: keyContainerSchema,
  refusals: { 400: "A bad request, or an unknown SAE", 503: "Too little key, or no way to the slave" },
} as const;

const decKeys = {
  path: "/api/v1/keys/{master_SAE_ID}/dec_keys",
  access: "sae",
  summary: "Redeem keys by their IDs, once",
  answer: keyContainerSchema,
  refusals: { 400: "A bad request, or a key that is unknown, expired or already redeemed" },
} as const;

export const contracts = {
  status: {
    name: "getStatus",
    method: "GET",
    path: "/api/v1/keys/{slave_SAE_ID}/status",
    access: "sae",
    summary: "What can be delivered for a slave SAE",
    answer: statusSchema,
    refusals: { 400: "An unknown SAE" },
  },
  getEncKeys: {
    ...encKeys,
    name: "getKeys",
    method: "GET",
    query: keyRequestSchema.pick({ number: true, size: true }),
  },
  postEncKeys: { ...encKeys, name: "postKeys", method: "POST", body: keyRequestSchema, bodyOptional: true },
  getDecKeys: { ...decKeys, name: "getKeyWithId", method: "GET", query: z.object({ key_ID: keyIdSchema }) },
  postDecKeys: { ...decKeys, name: "postKeysWithIds", method: "POST", body: keyIdsSchema },
  saeInfo: {
    name: "getSaeInfo",
    method: "GET",
    path: "/api/v1/sae/info/me",
    access: "certificate",
    summary: "The caller's SAE ID and KME ID",
    answer: saeInfoSchema,
    refusals: { 404: "The certificate is trusted, but names no SAE" },
  },
  entropy: {
    name: "getEntropy",
    method: "GET",
    path: "/api/v1/keys/entropy/total",
    access: "sae",
    summary: "The entropy of the key in stock at the caller's node",
    answer: entropySchema,
  },
} as const satisfies Record<string, Contract>;

import * as z from "zod";
import {
  adminSnapshotSchema,
  approvalSchema,
  approveRequestSchema,
  checkRequestSchema,
  cosmosRequestSchema,
  overlayRequestSchema,
  pairingSchema,
  pairRequestSchema,
  pendingSchema,
  pollSchema,
  poolSchema,
  requestedSchema,
  signatureSchema,
  snapshotSchema,
  solanaRequestSchema,
  verdictSchema,
} from "../../core/signing/messages.ts";
import type { Contract } from "../contract.ts";

export const errorSchema = z.object({ error: z.string(), code: z.string() }).meta({ id: "SignerError" });

const BODY = {
  400: "Bad JSON, or a bad value",
  413: "The body is too large",
  415: "Not JSON",
  422: "A field is missing or mistyped",
};
const LABEL = { 404: "No such key" };
const ok = z.object({ ok: z.literal(true) });

const sign = {
  method: "POST",
  access: "signer",
  answer: signatureSchema,
  refusals: {
    ...BODY,
    403: "The policy denies it, or the token is another key's",
    429: "A rate limit; see Retry-After",
    500: "The HSM's signature does not verify",
    503: "The HSM is offline or busy",
  },
} as const;
const adminGet = { method: "GET", access: "operator" } as const;
const adminPost = { method: "POST", access: "operator" } as const;
const overlay = {
  path: "/admin/keys/{label}/policy",
  access: "operator",
  answer: adminSnapshotSchema,
} as const;
const killSwitch = {
  ...adminPost,
  answer: z.object({ label: z.string(), enabled: z.boolean() }),
  refusals: LABEL,
};

export const contracts = {
  signSolana: {
    ...sign,
    name: "signSolana",
    path: "/sign/solana",
    summary: "Sign a Solana message",
    body: solanaRequestSchema,
  },
  signCosmos: {
    ...sign,
    name: "signCosmos",
    path: "/sign/cosmos",
    summary: "Sign a Cosmos SignDoc",
    body: cosmosRequestSchema,
  },
  ownPolicy: {
    name: "getOwnPolicy",
    method: "GET",
    path: "/policy",
    access: "signer",
    summary: "The paired key's policy and live counters",
    answer: snapshotSchema,
  },
  policyOrPoll: {
    name: "getPolicyOrPoll",
    method: "GET",
    path: "/policy/{label}",
    access: "anyone",
    summary: "With request_id, poll a pairing request. Without it, the same as /policy, and with its token",
    query: z.object({ request_id: z.string().optional() }),
    answer: z.union([pollSchema, snapshotSchema]),
    refusals: {
      400: "Another label's request",
      401: "No token",
      403: "Another key's token",
      404: "No such key or request",
    },
  },
  keys: {
    name: "getKeyCounts",
    method: "GET",
    path: "/keys",
    access: "anyone",
    summary: "How many keys are free",
    answer: poolSchema,
  },
  pool: {
    name: "getPool",
    method: "GET",
    path: "/pair/pool",
    access: "anyone",
    summary: "How many keys are free; and which, under reveal_addresses",
    answer: poolSchema,
  },
  request: {
    name: "requestPairing",
    method: "POST",
    path: "/pair/request",
    access: "anyone",
    summary: "Ask to be paired with a key",
    body: pairRequestSchema,
    answer: requestedSchema,
    refusals: {
      ...BODY,
      409: "Too many requests wait, or no key is free",
      429: "Too many requests from this address",
    },
  },
  pending: {
    ...adminGet,
    name: "listPending",
    path: "/admin/pair/pending",
    summary: "Pairing requests that wait",
    answer: z.array(pendingSchema),
  },
  active: {
    ...adminGet,
    name: "listPairings",
    path: "/admin/pair",
    summary: "Active pairings",
    answer: z.array(pairingSchema),
  },
  wholePool: {
    ...adminGet,
    name: "getWholePool",
    path: "/admin/pair/pool",
    summary: "Every signing key, and how many are free",
    answer: poolSchema,
  },
  approve: {
    ...adminPost,
    name: "approvePairing",
    path: "/admin/pair/{request_id}/approve",
    summary: "Approve a pairing request",
    body: approveRequestSchema,
    bodyOptional: true,
    answer: approvalSchema,
    refusals: { ...BODY, 409: "No such request, or no key is free", 503: "A balance could not be read" },
  },
  reject: {
    ...adminPost,
    name: "rejectPairing",
    path: "/admin/pair/{request_id}/reject",
    summary: "Reject a pairing request",
    answer: ok,
    refusals: { 404: "No such request" },
  },
  revoke: {
    name: "revokePairing",
    method: "DELETE",
    path: "/admin/pair/{pairing_id}",
    access: "operator",
    summary: "Revoke a pairing, at once",
    answer: ok.extend({ label: z.string() }),
    refusals: { 404: "No such pairing" },
  },
  policies: {
    ...adminGet,
    name: "listPolicies",
    path: "/admin/policy",
    summary: "Every key's policy and counters",
    answer: z.array(adminSnapshotSchema),
  },
  policy: {
    ...overlay,
    name: "getKeyPolicy",
    method: "GET",
    summary: "One key's policy and counters",
    refusals: LABEL,
  },
  patchOverlay: {
    ...overlay,
    name: "patchOverlay",
    method: "PATCH",
    summary: "Set fields over the network file's policy",
    body: overlayRequestSchema,
    refusals: { ...BODY, ...LABEL },
  },
  deleteOverlay: {
    ...overlay,
    name: "deleteOverlay",
    method: "DELETE",
    summary: "Go back to the network file's policy",
    refusals: LABEL,
  },
  enable: {
    ...killSwitch,
    name: "enableKey",
    path: "/admin/keys/{label}/enable",
    summary: "Lift the kill switch",
  },
  disable: {
    ...killSwitch,
    name: "disableKey",
    path: "/admin/keys/{label}/disable",
    summary: "Throw the kill switch",
  },
  release: {
    ...adminPost,
    name: "releaseKey",
    path: "/admin/keys/{label}/release",
    summary: "Let a key that is held sign again",
    answer: adminSnapshotSchema,
    refusals: LABEL,
  },
  check: {
    ...adminPost,
    name: "checkTransaction",
    path: "/admin/keys/{label}/check",
    summary: "Explain what the policy would decide, without signing or charging",
    onlyReads: true,
    body: checkRequestSchema,
    answer: verdictSchema,
    refusals: { ...BODY, ...LABEL },
  },
} as const satisfies Record<string, Contract>;

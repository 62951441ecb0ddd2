/** A deployment's state, less all link key. It is a stored format. */

import * as z from "zod";
import { headSchema, lineSchema } from "../journal/messages.ts";
import { MAX_OPERATORS, MAX_SIGNING_KEYS } from "../limits.ts";
import { nameSchema, placeSchema } from "../network/schema.ts";
import { CHAINS } from "../signing/addresses.ts";
import { listedOperatorSchema } from "./operators.ts";

const digest = z.string().regex(/^[0-9a-f]{64}$/);
const text = z.string().max(1024);
const time = z.int().min(0);

const subjectSchema = z.object({
  kind: z.enum(["sae", "neighbour", "peer", "seal", ...CHAINS]),
  name: text,
  node: text,
});

const counterStateSchema = z.object({
  charges: z.array(z.object({ account: text, at: time, amount: z.string().regex(/^\d{1,90}$/) })),
  switch: z.boolean().nullable(),
  overlay: z.record(z.string(), z.unknown()).nullable(),
  identity: z.object({ publicKey: z.hex().max(66), objectId: z.int().nullable(), place: text }).nullable(),
  seal_switches: z.array(text),
});

const counterSchema = counterStateSchema.extend({ subject: subjectSchema });

const pairedSchema = z.object({
  id: z.uuid(),
  client: text,
  label: text,
  tokenHash: digest,
  subject: subjectSchema,
  pairedAt: time,
});

const basics = {
  version: z.literal(1, "must be 1; a later backup needs a later Keyhop"),
  revision: z
    .int()
    .min(0)
    .max(2 ** 31),
  network: z.record(z.string(), z.unknown()),
  /** Of removed nodes too. */
  places: z.array(placeSchema.extend({ node: nameSchema })),
  operators: z.array(listedOperatorSchema.extend({ token_hash: digest })).max(MAX_OPERATORS),
  pairings: z.array(pairedSchema).max(MAX_SIGNING_KEYS),
};

export const backupSchema = z.object({ ...basics, counters: z.array(counterSchema) }).meta({ id: "Backup" });

/** In this order. Until the last, the deployment serves nobody, and each may be sent again. */
export const restoreStepSchema = z
  .discriminatedUnion("step", [
    z.object({ step: z.literal("begin"), ...basics }),
    z.object({
      step: z.literal("journal"),
      node: text,
      start: headSchema,
      lines: z.array(lineSchema).min(1).max(1000),
    }),
    z.object({ step: z.literal("counter"), ...counterSchema.shape }),
    z.object({ step: z.literal("finish"), ...basics }),
  ])
  .meta({ id: "RestoreStep" });

export type CounterState = z.infer<typeof counterStateSchema>;
export type DeploymentBackup = z.infer<typeof backupSchema>;
export type RestoreStep = z.infer<typeof restoreStepSchema>;

/** V1.1.1 as Keyhop writes it. On input it takes the drafts' forms too: see core/etsi020/reading.ts. */
import * as z from "zod";
import { ACK_STATUSES } from "../../core/etsi020/model.ts";
import { KEYS_PATH } from "../../core/etsi020/writing.ts";
import type { Contract } from "../contract.ts";

const extension = z.record(z.string(), z.unknown()).optional();
const saes = { initiator_sae_id: z.string(), target_sae_ids: z.array(z.string()) };
const request = {
  ...saes,
  ack_callback_url: z.string().optional().meta({ description: "Leave out for synchronous mode" }),
};

const acks = z
  .array(
    z.object({
      key_id_container: z.array(z.object({ key_id: z.guid(), extension })),
      ack_status: z.enum(ACK_STATUSES),
      ...saes,
      message: z.string().optional(),
      extension,
    }),
  )
  .meta({ id: "Acknowledgements" });

export const errorSchema = z
  .object({ type: z.string(), status: z.int(), title: z.string(), details: z.record(z.string(), z.string()) })
  .meta({ id: "Problem" });

const post = {
  method: "POST",
  access: "peer",
  refusals: { 400: "A bad request, of which nothing is retained" },
} as const;
const acknowledged = {
  ...post,
  answer: acks,
  accepted: "Acknowledgements will follow at the callback URL",
} as const;

export const contracts = {
  versions: {
    name: "getVersions",
    method: "GET",
    path: "/kmapi/versions",
    access: "certificate",
    summary: "The versions and capabilities of this border",
    answer: z.object({ versions: z.array(z.string()), capabilities: z.array(z.string()).optional() }),
  },
  keys: {
    ...acknowledged,
    name: "transferKeys",
    path: KEYS_PATH,
    summary: "Hand keys over, to be relayed to their targets",
    body: z.object({
      keys: z.array(z.object({ key_id: z.guid(), value: z.base64(), extension })),
      ...request,
      extension_mandatory: extension,
      extension_optional: extension,
    }),
  },
  ack: {
    ...post,
    name: "acknowledgeKeys",
    path: `${KEYS_PATH}/ack`,
    summary: "Say what became of keys or voids",
    body: acks,
    answer: z.void(),
  },
  void: {
    ...acknowledged,
    name: "voidKeys",
    path: `${KEYS_PATH}/void`,
    summary: "Take keys out of use",
    body: z.object({
      key_ids: z.array(z.guid()),
      ...request,
      all_confirmation: z.boolean().optional(),
      extension,
    }),
  },
} as const satisfies Record<string, Contract>;

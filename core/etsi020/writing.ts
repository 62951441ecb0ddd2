/** Writes the model in each dialect. */

import { refuse } from "../refusal.ts";
import { membersOf } from "./extensions.ts";
import type { Ack, Dialect, Extension, Saes, Transfer, Void } from "./model.ts";
import { problemAnswer } from "./problems.ts";

export const KEYS_PATH = "/kmapi/v1/ext_keys";
export const OLDEST_KEYS_PATH = "/kdapi/v2/ext_keys";

export interface Call {
  readonly path: string;
  readonly body: unknown;
}

export interface Answer {
  readonly status: number;
  readonly body?: unknown;
}

/** Whether a call in this dialect names a callback, where the operator prefers `mode`. */
export function callsBack(dialect: Dialect, mode: "async" | "sync", call: "transfer" | "void"): boolean {
  if (dialect === "0.1.1") return false;
  return mode === "async" || dialect === "0.5.1" || (dialect === "0.6.1" && call === "void");
}

export function transferCall(dialect: Dialect, transfer: Transfer): Call {
  const { mandatory, optional, callback: ack_callback_url } = transfer;
  if (dialect === "0.1.1") {
    const keys = transfer.keys.map(({ id, base64, extension }) => ({
      key_id: id,
      key_value: base64,
      key_extension: membersOf(extension),
    }));
    const extensions = {
      key_request_extension_mandatory: asList(mandatory),
      key_request_extension_optional: asList(optional),
    };
    return { path: OLDEST_KEYS_PATH, body: { keys, ...saesOf(transfer), ...extensions } };
  }
  const keys = transfer.keys.map(({ id, base64, extension }) => ({
    key_id: id,
    value: base64,
    extension: membersOf(extension),
  }));
  const written = dialect === "0.2.1" ? asList : membersOf;
  const body = {
    keys,
    ack_callback_url,
    extension_mandatory: written(mandatory),
    extension_optional: written(optional),
  };
  return addressed(dialect, KEYS_PATH, transfer, body);
}

/** The oldest draft cannot void. Keyhop always names the keys. */
export function voidCall(dialect: Dialect, request: Void): Call | undefined {
  if (dialect === "0.1.1") return undefined;
  return addressed(dialect, `${KEYS_PATH}/void`, request, {
    key_ids: request.ids,
    ack_callback_url: request.callback,
  });
}

export function ackBody(dialect: Dialect, acks: readonly Ack[]): object[] {
  return acks.flatMap(({ initiator, targets, status, keys, message, extension }): object[] => {
    const ids = keys.map((key) => ({ key_id: key.id, extension: membersOf(key.extension) }));
    const common = {
      initiator_sae_id: initiator,
      extension: membersOf(extension),
      message: dialect === "0.2.1" ? undefined : message,
    };
    if (dialect === "1.1.1")
      return [{ key_id_container: ids, ack_status: status, target_sae_ids: targets, ...common }];
    const ack_status = status === "failed to void" ? "failed" : status;
    return targets.map((target_sae_id) => ({ key_ids: ids, ack_status, target_sae_id, ...common }));
  });
}

/** To a synchronous request. `wanted` is the status that it hoped for. */
export function blockingAnswer(dialect: Dialect, acks: readonly Ack[], wanted: "relayed" | "voided"): Answer {
  const setback = acks.find(({ status }) => status !== wanted);
  if (dialect === "0.1.1") {
    if (!setback) return { status: 200, body: { message: "success", details: [] } };
    return problemAnswer(dialect, refuse("unreachable", setback.message ?? `not every key was ${wanted}`));
  }
  if (dialect !== "0.2.1") return { status: 200, body: ackBody(dialect, acks) };
  return {
    status: 200,
    body: setback
      ? { status: "partial_success", ack_containers: ackBody(dialect, acks) }
      : { status: "success" },
  };
}

export function plainAnswer(dialect: Dialect, status: 200 | 202): Answer {
  return { status, body: dialect === "0.2.1" ? { message: "accepted", details: [] } : undefined };
}

export function versions(dialect: Dialect): object {
  return {
    versions: ["v1"],
    capabilities: dialect === "1.1.1" || dialect === "0.6.1" ? ["synchronous_mode"] : undefined,
  };
}

function addressed(dialect: Dialect, path: string, saes: Saes, body: object): Call {
  if (dialect !== "0.2.1") return { path, body: { ...body, ...saesOf(saes) } };
  const [target = "", ...others] = saes.targets;
  return {
    path: `${path}/${encodeURIComponent(saes.initiator)}/${encodeURIComponent(target)}`,
    body: { ...body, additional_target_sae_ids: others.length > 0 ? others : undefined },
  };
}

function saesOf({ initiator, targets }: Saes): object {
  return { initiator_sae_id: initiator, target_sae_ids: targets };
}

function asList(extension: Extension | undefined): object[] | undefined {
  const members = membersOf(extension);
  return members && Object.entries(members).map((member) => Object.fromEntries([member]));
}

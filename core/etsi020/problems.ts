/** Refusals in the standard's words. */
import { type Refusal, type RefusalCode, refuse } from "../refusal.ts";
import type { Dialect } from "./model.ts";

/** By the name of its `details` member: the status, the end of its type's URI, and its title. */
const PROBLEMS = {
  missing_parameters: [400, "missing-parameters", "missing parameters"],
  malformed_property: [400, "invalid-parameter", "Invalid parameter format"],
  target_sae_id_not_recognized: [400, "key-routing-error", "key routing error"],
  invalid_routing: [400, "key-routing-error", "key routing error"],
  no_all_confirmation: [400, "no-key-ids-or-confirmation", "no key ids or confirmation"],
  key_not_present: [400, "key-not-present", "key not present"],
  unauthorized: [401, "unauthorized", "unauthorized"],
  no_known_route: [503, "key-routing-error", "key routing error"],
  no_route_multiple_targets: [503, "key-routing-error", "key routing error"],
  unsupported_mandatory_extension: [
    503,
    "unsupported-mandatory-extension",
    "unsupported mandatory extension",
  ],
  server_side_general_error: [503, "server-side-general-error", "server side general error"],
} as const;

type Problem = keyof typeof PROBLEMS;

const BY_CODE: Partial<Record<RefusalCode, Problem>> = {
  unauthenticated: "unauthorized",
  forbidden: "unauthorized",
  bad_request: "malformed_property",
  too_large: "malformed_property",
  method_not_allowed: "malformed_property",
  disputed: "no_known_route",
};

export function problem(cause: Problem, reason: string): Refusal {
  return { ...refuse(PROBLEMS[cause][0] === 503 ? "no_path" : "bad_request", reason), cause };
}

export function problemAnswer(
  dialect: Dialect,
  { refused, cause = "", reason }: Refusal,
): { status: number; body: object } {
  const name = Object.hasOwn(PROBLEMS, cause)
    ? (cause as Problem)
    : (BY_CODE[refused] ?? "server_side_general_error");
  const [usual, suffix, title] = PROBLEMS[name];
  const isDraftsNoRoute = dialect !== "1.1.1" && name === "no_known_route";
  const status = refused === "method_not_allowed" ? 405 : isDraftsNoRoute ? 400 : usual;
  // The standard mandates the first of these names, and its own example has the second.
  const details = {
    [name]: reason,
    ...(name === "no_all_confirmation" && { no_key_ids_or_confirmation: reason }),
  };
  if (dialect === "1.1.1") {
    return {
      status,
      body: { type: `https://qkd.etsi.org/gs020-interop-kms/${suffix}`, status, title, details },
    };
  }
  const type = `https://qkd.forge.etsi.org/gs021-orch-interop-sdn/${suffix}`;
  return {
    status,
    body: { ...(dialect === "0.6.1" ? { type, status, title } : { message: title }), details: [details] },
  };
}

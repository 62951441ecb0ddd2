/** The SDK picks its error class by the name. The last four are Keyhop's own, and it shows them as a GeneralError. */
import { type Refusal, refuse } from "../refusal.ts";

const ERRORS = {
  InvalidPTB: [403, "Invalid PTB"],
  InvalidPackage: [403, "Invalid package ID"],
  NoAccess: [403, "Access denied"],
  InvalidSignature: [403, "Invalid user signature"],
  InvalidSessionSignature: [403, "Invalid session key signature"],
  InvalidCertificate: [403, "Invalid certificate time or ttl"],
  InvalidParameter: [403, "Invalid parameter to PTB"],
  InvalidMVRName: [403, "Invalid MVR name"],
  InvalidSDKVersion: [400, "Invalid SDK version"],
  MissingRequiredHeader: [400, "Missing required header"],
  InvalidServiceId: [400, "Invalid service ID"],
  UnsupportedPackageId: [400, "Unsupported package ID"],
  DeprecatedSDKVersion: [426, "Deprecated SDK version"],
  Failure: [503, "Internal server error, please try again later"],
  InvalidRequest: [422, "Invalid request"],
  InvalidApiKey: [401, "Missing or invalid API key"],
  RateLimited: [429, "Too many requests"],
  Disabled: [503, "Key release is switched off"],
} as const;

export type SealErrorName = keyof typeof ERRORS;

export function sealError(name: SealErrorName, detail?: string): Refusal {
  const [, text] = ERRORS[name];
  return { ...refuse("denied", detail === undefined ? text : `${text}: ${detail}`), cause: name };
}

const OF_THE_GATE: Partial<Record<string, number>> = {
  bad_request: 400,
  not_found: 404,
  method_not_allowed: 405,
  too_large: 413,
  unsupported_media_type: 415,
  early_data: 425,
};

/** Any refusal as Seal's error. What is not the caller's doing is a Failure, and says no more. */
export function sealAnswer({ refused, cause = refused, reason }: Refusal): {
  status: number;
  error: SealErrorName;
  message: string;
} {
  if (Object.hasOwn(ERRORS, cause))
    return { status: ERRORS[cause as SealErrorName][0], error: cause as SealErrorName, message: reason };
  const status = OF_THE_GATE[cause];
  return status ? { status, error: "InvalidRequest", message: reason } : sealAnswer(sealError("Failure"));
}

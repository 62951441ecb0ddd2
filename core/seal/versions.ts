import type { Refusal } from "../refusal.ts";
import { sealError } from "./errors.ts";

/** The version of the Rust server whose protocol this is. The SDK refuses anything but three numbers. */
export const PROTOCOL_VERSION = "0.6.10";

const LEAST = new Map([
  ["typescript", [0, 4, 5]],
  ["aggregator", [0, 6, 2]],
]);
const SEMVER =
  /^(0|[1-9]\d*)\.(0|[1-9]\d*)\.(0|[1-9]\d*)(-[\da-zA-Z-]+(?:\.[\da-zA-Z-]+)*)?(?:\+[\da-zA-Z.-]+)?$/;

export function versionRefusal(version: string | null, type: string | null): Refusal | undefined {
  if (version === null) return sealError("MissingRequiredHeader", "Client-Sdk-Version");
  const parts = version.length <= 256 ? SEMVER.exec(version) : null;
  if (!parts) return sealError("InvalidSDKVersion");
  const least = LEAST.get(type || "typescript");
  const difference = least?.map((number, i) => Number(parts[i + 1]) - number).find((value) => value !== 0);
  const isOlder = least && (difference === undefined ? parts[4] !== undefined : difference < 0);
  return isOlder ? sealError("DeprecatedSDKVersion") : undefined;
}

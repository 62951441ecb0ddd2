import { isRecord, parseExactly } from "../json.ts";
import type { Extension } from "./model.ts";

/** The standard's form of a name: an IANA enterprise number, and then the enterprise's own. */
export const ENTERPRISE_NAME = /^E\d+_/;

export function membersOf(extension: Extension | undefined): Record<string, unknown> | undefined {
  return extension === undefined ? undefined : (parseExactly(extension) as Record<string, unknown>);
}

/** One extension of the members of these objects. The standard has no empty one. */
export function extensionFrom(
  objects: readonly unknown[],
  keeps = (_name: string): boolean => true,
): Extension | undefined {
  const members = objects
    .filter(isRecord)
    .flatMap((object) => Object.entries(object))
    .filter(([name]) => keeps(name));
  return members.length > 0 ? JSON.stringify(Object.fromEntries(members)) : undefined;
}

export function merged(...extensions: (Extension | undefined)[]): Extension | undefined {
  return extensionFrom(extensions.map(membersOf));
}

/** Whether two of the objects give one name different values, of which one object could keep only one. */
export function hasClash(objects: readonly unknown[]): boolean {
  const members = objects.filter(isRecord).flatMap((object) => Object.entries(object));
  return (
    new Set(members.map((member) => JSON.stringify(member))).size >
    new Set(members.map(([name]) => name)).size
  );
}

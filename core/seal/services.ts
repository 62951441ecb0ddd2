/** Which key server answers for a package, and under which controls. */
import { PERIODS, WINDOW_MS } from "../policy/windows.ts";
import type { Controls, KeySource, SealSettings } from "./schema.ts";

/** One key server object on the chain. In open mode there is one, with no client. */
export interface Service {
  readonly objectId: string;
  readonly client?: string;
  readonly source?: KeySource;
}

export function servicesOf({ key_server_object_id, clients }: SealSettings): Service[] {
  if (key_server_object_id) return [{ objectId: key_server_object_id }];
  return Object.entries(clients)
    .filter(([, { master_key }]) => master_key.exported === undefined)
    .map(([client, entry]) => ({ client, objectId: entry.key_server_object_id, source: entry.master_key }));
}

export function serviceFor(seal: SealSettings, firstVersion: string): Service | undefined {
  return servicesOf(seal).find(
    ({ client }) => client === undefined || seal.clients[client]?.package_ids.includes(firstVersion),
  );
}

/** From the narrowest to the widest: the package's, the client's, the server's. */
export function controlsOf(seal: SealSettings, { client }: Service, ...packageIds: string[]): Controls[] {
  const own = [...packageIds.map((id) => seal.packages[id]), client !== undefined && seal.clients[client]];
  return [...own.filter((controls) => typeof controls === "object"), seal];
}

/** The server's own limits are each package's, where a package sets none. A client's are for all its packages together. */
export function limitsOf(seal: SealSettings, { client }: Service, firstVersion: string): RateLimit[] {
  return PERIODS.flatMap((period) => {
    const setting = `max_requests_per_${period}` as const;
    const ofPackage = {
      scope: packageScope(firstVersion),
      most: seal.packages[firstVersion]?.[setting] ?? seal[setting],
    };
    const ofClient =
      client === undefined ? [] : [{ scope: clientScope(client), most: seal.clients[client]?.[setting] }];
    return [ofPackage, ...ofClient].flatMap(({ scope, most }) =>
      most === undefined ? [] : [{ scope, setting, most, windowMs: WINDOW_MS[period] }],
    );
  });
}

export interface RateLimit {
  readonly scope: string;
  readonly setting: string;
  readonly most: number;
  readonly windowMs: number;
}

/** What a limit counts for, and what a kill switch stops. */
export const SERVER_SCOPE = "server";
export const clientScope = (client: string): string => `client ${client}`;
export const packageScope = (firstVersion: string): string => `package ${firstVersion}`;

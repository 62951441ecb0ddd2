/** One simulated device's HTTP interface: ETSI 014, and a route to change the weather. */
import * as z from "zod";
import type { Side, SimulatedLink } from "./link.ts";

export interface DeviceRequest {
  readonly method: string;
  readonly url: URL;
  readonly body: unknown;
}

export type Answer = readonly [status: number, body: object];

const positive = z
  .union([z.int(), z.string().regex(/^\d+$/).transform(Number)])
  .pipe(z.int().min(1))
  .nullish();
const keyRequestSchema = z.object({
  number: positive,
  size: positive,
  additional_slave_SAE_IDs: z.array(z.unknown()).nullish(),
  extension_mandatory: z.array(z.unknown()).nullish(),
});
const keyIdsSchema = z.object({ key_IDs: z.array(z.object({ key_ID: z.string() })).min(1) });
const conditionsSchema = z.strictObject({
  outage: z.boolean().optional(),
  eavesdropper: z.boolean().optional(),
});

export function saeIdOf(side: Side): string {
  return `sae-${side}`;
}

export function otherSide(side: Side): Side {
  return side === "a" ? "b" : "a";
}

const refusal = (status: number, message: string): Answer => [status, { message }];

export function answerRequest(link: SimulatedLink, side: Side, request: DeviceRequest): Answer {
  const { method, url } = request;
  if (method !== "GET" && method !== "POST") return refusal(405, "use GET or POST");
  if (url.pathname === "/simulator/conditions") return conditions(link, request);

  const [, other, verb] = /^\/api\/v1\/keys\/([^/]+)\/(status|enc_keys|dec_keys)$/.exec(url.pathname) ?? [];
  if (!verb) return refusal(404, "there is no such route");
  const farSae = saeIdOf(otherSide(side));
  if (other !== farSae) return refusal(400, `the SAE at the far end is ${farSae}`);
  if (verb === "status") return method === "GET" ? status(link, side) : refusal(405, "use GET");
  return verb === "enc_keys" ? encKeys(link, side, request) : decKeys(link, side, request);
}

function status(link: SimulatedLink, side: Side): Answer {
  const { keySize, minKeySize, maxKeySize, capacityKeys, maxKeysPerRequest } = link.settings;
  return [
    200,
    {
      source_KME_ID: `kme-${side}`,
      target_KME_ID: `kme-${otherSide(side)}`,
      master_SAE_ID: saeIdOf(side),
      slave_SAE_ID: saeIdOf(otherSide(side)),
      key_size: keySize,
      stored_key_count: Math.floor(link.stockBits() / keySize),
      max_key_count: capacityKeys,
      max_key_per_request: maxKeysPerRequest,
      max_key_size: maxKeySize,
      min_key_size: minKeySize,
      max_SAE_ID_count: 0,
      status_extension: { bits_per_second: link.bitsPerSecond, ...link.conditions },
    },
  ];
}

function encKeys(link: SimulatedLink, side: Side, { method, url, body }: DeviceRequest): Answer {
  const { keySize, minKeySize, maxKeySize, fixedSize, maxKeysPerRequest, emptyStatus } = link.settings;
  const { data } = keyRequestSchema.safeParse(method === "GET" ? Object.fromEntries(url.searchParams) : body);
  if (!data) return refusal(400, "number and size must be positive whole numbers");
  if (data.extension_mandatory?.length)
    return refusal(400, "not all extension_mandatory parameters are supported");
  if (data.additional_slave_SAE_IDs?.length) return refusal(400, "a single link has no additional slaves");
  const count = data.number ?? 1;
  const sizeBits = fixedSize ? keySize : (data.size ?? keySize);
  if (sizeBits % 8 !== 0) return refusal(400, "size shall be a multiple of 8");
  if (sizeBits < minKeySize || sizeBits > maxKeySize)
    return refusal(400, `size must be from ${minKeySize} to ${maxKeySize}`);
  if (count > maxKeysPerRequest) return refusal(400, `number must be at most ${maxKeysPerRequest}`);
  const keys = link.issue(otherSide(side), count, sizeBits);
  return keys ? [200, { keys }] : refusal(emptyStatus, "not enough key is stored");
}

function decKeys(link: SimulatedLink, side: Side, { method, url, body }: DeviceRequest): Answer {
  const fromQuery = { key_IDs: [{ key_ID: url.searchParams.get("key_ID") }] };
  const { data } = keyIdsSchema.safeParse(method === "GET" ? fromQuery : body);
  if (!data) return refusal(400, "name at least one key, in key_ID or key_IDs");
  const { maxKeysPerRequest } = link.settings;
  if (data.key_IDs.length > maxKeysPerRequest)
    return refusal(400, `a request may name at most ${maxKeysPerRequest} keys`);
  const keys = link.redeem(
    side,
    data.key_IDs.map(({ key_ID }) => key_ID),
  );
  return keys ? [200, { keys }] : refusal(400, "one or more keys specified are not found on KME");
}

function conditions(link: SimulatedLink, { method, body }: DeviceRequest): Answer {
  if (method === "POST") {
    const { data } = conditionsSchema.safeParse(body);
    if (!data) return refusal(400, "send outage or eavesdropper, as true or false");
    link.setConditions(data);
  }
  return [200, link.conditions];
}

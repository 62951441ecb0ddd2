import * as z from "zod";
import {
  MAX_BLOCK_BYTES,
  MAX_DEVICE_KEY_ID_LENGTH,
  MAX_FRAME_BYTES,
  MAX_KEYS_PER_BLOCK,
} from "../../core/limits.ts";
import { messageOf } from "../../core/refusal.ts";
import type { DeviceSettings } from "../config.ts";
import { HttpsCalls } from "../https-calls.ts";

/** Real devices say "I have no such key just now" with any of these. */
const EMPTY_STATUSES = new Set([400, 404, 500, 503]);

export interface DeviceKey {
  readonly id: string;
  readonly bytes: Uint8Array;
}

/** The device cannot be used as it is set up. The message never quotes what the device sent. */
export class DeviceFault extends Error {}

const limitSchema = z.coerce.number().int().positive().optional().catch(undefined);
const statusSchema = z.object({ max_key_per_request: limitSchema, key_size: limitSchema });

const idSchema = z.string().min(1).max(MAX_DEVICE_KEY_ID_LENGTH).optional();
const containerSchema = z.object({
  keys: z
    .array(z.object({ key_ID: idSchema, key_id: idSchema, key: z.string().regex(/^[\w+/=\s-]+$/) }))
    .max(MAX_KEYS_PER_BLOCK),
});

/** An ETSI 014 client that sends only what every device accepts, and checks all that comes back. */
export class DeviceClient {
  readonly #settings: DeviceSettings;
  readonly #calls: HttpsCalls;

  constructor(settings: DeviceSettings) {
    this.#settings = settings;
    this.#calls = new HttpsCalls(settings.tls);
  }

  /** Limits that the device leaves out, or gives as 0, are unknown. */
  async status(): Promise<z.infer<typeof statusSchema> | undefined> {
    return statusSchema.safeParse(await this.#call("status")).data;
  }

  /** Gives no keys if the device is empty, and perhaps fewer than `count`. */
  async encKeys(count: number, sizeBits: number | undefined): Promise<DeviceKey[]> {
    const options = { number: count, ...(sizeBits && { size: sizeBits }) };
    if (this.#settings.enc_keys_method === "POST") return keysIn(await this.#call("enc_keys", options));
    const query = Object.entries(options).map(([name, value]) => `${name}=${value}`);
    return keysIn(await this.#call(`enc_keys?${query.join("&")}`));
  }

  /** With GET, only the first ID is asked for. */
  async decKeys(ids: readonly string[]): Promise<DeviceKey[]> {
    if (this.#settings.dec_keys_method === "GET") {
      return keysIn(await this.#call(`dec_keys?key_ID=${encodeURIComponent(ids[0] ?? "")}`));
    }
    return keysIn(await this.#call("dec_keys", { key_IDs: ids.map((key_ID) => ({ key_ID })) }));
  }

  close(): void {
    this.#calls.close();
  }

  /** Gives `undefined` for an answer that may mean "empty". */
  async #call(route: string, body?: object): Promise<unknown> {
    const verb = route.split("?")[0];
    const outgoing = {
      url: `${keysUrlOf(this.#settings)}/${route}`,
      headers: { Accept: "application/json", ...(body && { "Content-Type": "application/json" }) },
      body: body && JSON.stringify(body),
      timeoutMs: this.#settings.timeout_ms,
      maxAnswerBytes: 4 * MAX_FRAME_BYTES,
    };
    const { status, body: answer } = await this.#calls.send(outgoing).catch((error) => {
      throw new DeviceFault(`the device's ${verb} failed: ${messageOf(error)}`);
    });
    if (EMPTY_STATUSES.has(status)) return undefined;
    if (status < 200 || status > 299)
      throw new DeviceFault(`the device answered ${verb} with HTTP ${status}`);
    try {
      return JSON.parse(answer.toString());
    } catch {
      throw new DeviceFault(`the device's answer to ${verb} is not JSON`);
    }
  }
}

export function keysUrlOf({ url, far_sae_id }: DeviceSettings): string {
  return `${url.replace(/(\/api\/v1(\/keys)?)?\/*$/, "/api/v1/keys")}/${encodeURIComponent(far_sae_id)}`;
}

function keysIn(answer: unknown): DeviceKey[] {
  if (answer === undefined) return [];
  const container = containerSchema.safeParse(answer).data;
  if (!container) throw new DeviceFault("the device's answer is not a key container");
  return container.keys.map(({ key_ID, key_id, key }) => {
    const id = key_ID ?? key_id;
    const bytes = Buffer.from(key, "base64");
    if (!id || bytes.length === 0 || bytes.length > MAX_BLOCK_BYTES / 4) {
      throw new DeviceFault("the device gave a key with no ID, or of a size that cannot be used");
    }
    return { id, bytes };
  });
}

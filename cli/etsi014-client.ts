import * as z from "zod";
import { OperatorError } from "../hsm-bridge/files.ts";
import { JsonClient } from "./https-client.ts";

const containerSchema = z.object({ keys: z.array(z.looseObject({ key_ID: z.string(), key: z.string() })) });

export type IssuedKey = z.infer<typeof containerSchema>["keys"][number];

export function keysPath(other: string, verb: string): string {
  return `/api/v1/keys/${encodeURIComponent(other)}/${verb}`;
}

/** An SAE, for Keyhop or any other KME. */
export class SaeClient extends JsonClient {
  status(slave: string): Promise<unknown> {
    return this.call(keysPath(slave, "status"));
  }

  async encKeys(
    slave: string,
    request: { number?: number; size?: number; additional_slave_SAE_IDs?: string[] },
  ): Promise<IssuedKey[]> {
    return keysIn(await this.call(keysPath(slave, "enc_keys"), request));
  }

  async decKeys(master: string, ids: readonly string[]): Promise<IssuedKey[]> {
    return keysIn(
      await this.call(keysPath(master, "dec_keys"), { key_IDs: ids.map((key_ID) => ({ key_ID })) }),
    );
  }
}

function keysIn(answer: unknown): IssuedKey[] {
  const keys = containerSchema.safeParse(answer).data?.keys;
  if (!keys) throw new OperatorError("the answer is not an ETSI 014 key container");
  return keys;
}

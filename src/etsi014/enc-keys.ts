import { bytesIn, type KeyOrder } from "../../core/keys/demand.ts";
import { MAX_BATCH_BYTES } from "../../core/limits.ts";
import type { Delivery } from "../../core/network/schema.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { outboxAt } from "../../durable-objects/addresses.ts";
import { readJsonObject } from "../body.ts";
import { refusalResponse } from "../responses.ts";
import type { Call } from "../route.ts";
import { abroadFor, isForPeers } from "./abroad.ts";
import { keyRequestFrom, optionsOf } from "./client-forms.ts";
import { keyContainer } from "./key-container.ts";
import { slavesOf } from "./parties.ts";
import type { KeyRequest } from "./schemas.ts";

const MOST_NAMES_SHOWN = 16;

export async function encKeys(call: Call<"sae">): Promise<Response | Refusal> {
  const { env, request, params, network } = call;
  const body = await readJsonObject(request);
  if (isRefusal(body)) return body;
  const asked = keyRequestFrom(optionsOf(request.url, body.fields, params.options));
  if (isRefusal(asked)) return asked;
  const found = await slavesOf(call, [params.slave_SAE_ID ?? "", ...(asked.additional_slave_SAE_IDs ?? [])]);
  if (isRefusal(found)) return found;
  const { address, slaves } = found;
  const order = orderFor(asked, network.delivery);
  if (isRefusal(order)) return order;

  // Keyhop defines no extension. Optional ones may be ignored, and are, unless they are for a peer.
  const mandatory = asked.extension_mandatory?.flatMap((extension) => Object.keys(extension)) ?? [];
  const unsupported = mandatory.filter((name) => !isForPeers(name, slaves));
  if (unsupported.length > 0) {
    return refusalResponse(refuse("bad_request", "not all extension_mandatory parameters are supported"), {
      extension_mandatory_unsupported: unsupported.slice(0, MOST_NAMES_SHOWN).join(", "),
    });
  }
  const abroad = abroadFor(address.master.id, slaves, body.text);
  if (isRefusal(abroad)) return abroad;
  const keys = await outboxAt(env, address).issue(address, order, abroad);
  return isRefusal(keys) ? keys : keyContainer(keys);
}

function orderFor({ number: count = 1, size }: KeyRequest, delivery: Delivery): KeyOrder | Refusal {
  const { default_key_size, min_key_size, max_key_size, max_keys_per_request } = delivery;
  const sizeBits = size ?? default_key_size;
  if (sizeBits % 8 !== 0) return refuse("bad_request", "size shall be a multiple of 8");
  if (sizeBits < min_key_size || sizeBits > max_key_size) {
    return refuse("bad_request", `size must be from ${min_key_size} to ${max_key_size}, in bits, not bytes`);
  }
  if (count > max_keys_per_request)
    return refuse("bad_request", `number must be at most ${max_keys_per_request}`);
  const order = { count, keyBytes: sizeBits / 8 };
  if (bytesIn(order) > MAX_BATCH_BYTES) {
    return refuse("bad_request", `one request may carry at most ${MAX_BATCH_BYTES * 8} bits of key`);
  }
  return order;
}

import { type Route, route } from "../route.ts";
import { contracts } from "./contracts.ts";
import { decKeys } from "./dec-keys.ts";
import { encKeys } from "./enc-keys.ts";
import { saeInfo, totalEntropy } from "./node-info.ts";
import { status } from "./status.ts";

/** A blank SAE ID leaves a doubled slash, which is dropped. It is a bad request, not a missing route. */
const blank = (verb: string): string => `/api/v1/keys/${verb}`;
const ENC_ALIASES = [blank("enc_keys"), "/api/v1/keys/:slave_SAE_ID/enc_keys/:options{[a-zA-Z_]+/.+}"];

export const etsi014Routes: Route[] = [
  route(contracts.status, status, [blank("status")]),
  route(contracts.getEncKeys, encKeys, ENC_ALIASES),
  route(contracts.postEncKeys, encKeys, ENC_ALIASES),
  route(contracts.getDecKeys, decKeys, [blank("dec_keys")]),
  route(contracts.postDecKeys, decKeys, [blank("dec_keys")]),
  route(contracts.saeInfo, saeInfo),
  route(contracts.entropy, totalEntropy),
];

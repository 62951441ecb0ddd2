import { membersOf } from "../../core/etsi020/extensions.ts";
import type { Ack, Dialect, Request as PeerRequest, Transfer } from "../../core/etsi020/model.ts";
import { problem, problemAnswer } from "../../core/etsi020/problems.ts";
import { type InUrl, idsIn, readAcks, readTransfer, readVoid } from "../../core/etsi020/reading.ts";
import {
  type Answer,
  blockingAnswer,
  KEYS_PATH,
  OLDEST_KEYS_PATH,
  plainAnswer,
  versions,
} from "../../core/etsi020/writing.ts";
import { MAX_ADDITIONAL_TARGETS, MAX_PEER_BODY_BYTES } from "../../core/limits.ts";
import type { Peer } from "../../core/network/network.ts";
import { sharingRefusal } from "../../core/policy/sharing.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import type { Parties } from "../../core/relay/batch.ts";
import { disputed } from "../../core/routing/atlas.ts";
import { gatewayAddress, gatewayTo } from "../../durable-objects/addresses.ts";
import { envoysOf, locateAll } from "../../durable-objects/routes/locate.ts";
import { readJson } from "../body.ts";
import { fault, json, refusalAs } from "../responses.ts";
import { type Call, type Route, route, withRefusals } from "../route.ts";
import { contracts } from "./contracts.ts";

type PeerCall = Call<"peer"> & { readonly body: unknown; readonly inUrl: InUrl };

const IN_PATH = "/:initiator/:target";
const OLD_TLS = refuse("unauthenticated", "ETSI 020 needs TLS 1.3");

export const etsi020Routes: Route[] = withRefusals(
  (refusal) => rendered("1.1.1", refusal),
  [
    route(contracts.versions, ({ request, principal }) =>
      isTls13(request)
        ? json(versions(principal.role === "peer" ? principal.peer.dialect : "1.1.1"))
        : OLD_TLS,
    ),
    route(contracts.keys, inDialect(receive), [KEYS_PATH + IN_PATH, OLDEST_KEYS_PATH]),
    route(contracts.ack, inDialect(acknowledge)),
    route(contracts.void, inDialect(voidKeys), [`${KEYS_PATH}/void${IN_PATH}`]),
  ],
);

async function receive(call: PeerCall): Promise<Answer | Refusal> {
  const { env, peer, body, inUrl } = call;
  const transfer = readTransfer(body, inUrl);
  const [gateway, address] = [gatewayTo(env, peer), gatewayAddress(peer)];
  // A 400 or a 401 says that none of the keys is held, and an earlier request may have brought one.
  const honestly = async (refusal: Refusal): Promise<Refusal> =>
    problemAnswer(peer.dialect, refusal).status < 500 && (await gateway.holdsAny(address, idsIn(body)))
      ? refuse("conflict", refusal.reason)
      : refusal;
  if (isRefusal(transfer)) return honestly(transfer);
  const way = await wayFor(call, transfer);
  if (isRefusal(way)) return honestly(way);
  return answered(
    peer,
    transfer,
    await gateway.receive(address, transfer, way.parties, way.envoys),
    "relayed",
  );
}

async function wayFor(
  { env, network, peer }: PeerCall,
  transfer: Transfer,
): Promise<{ parties: Parties; envoys: string[] } | Refusal> {
  const { initiator, targets, mandatory } = transfer;
  if (!peer.saes.includes(initiator)) return notTheirs(initiator);
  const badCallback = callbackRefusal(peer, transfer);
  if (badCallback) return badCallback;
  if (targets.length > 1 + MAX_ADDITIONAL_TARGETS)
    return problem("no_route_multiple_targets", `at most ${1 + MAX_ADDITIONAL_TARGETS} targets`);
  const located = await locateAll(env, network, targets);
  for (const [id, sae] of located) {
    if (!sae) return problem("target_sae_id_not_recognized", `no SAE is called ${quote(id)}`);
    if (peer.saes.includes(id))
      return problem("invalid_routing", `the way to ${quote(id)} leads back to the caller`);
    if (sae.disputed) return disputed(sae);
  }
  const forbidden = sharingRefusal(network, [initiator, ...targets], located);
  if (forbidden) return forbidden;
  const names = Object.keys(membersOf(mandatory) ?? {});
  if (names.length > 0)
    return problem("unsupported_mandatory_extension", names.slice(0, 16).map(quote).join(", "));
  const found = [...located.values()].filter((sae) => sae !== undefined);
  const parties = {
    master: { id: initiator, node: peer.node },
    targets: found.map(({ id, node }) => ({ id, node })),
  };
  return { parties, envoys: envoysOf(found) };
}

async function voidKeys({ env, peer, body, inUrl }: PeerCall): Promise<Answer | Refusal> {
  const request = readVoid(body, inUrl);
  if (isRefusal(request)) return request;
  const direction = peer.saes.includes(request.initiator) ? "in" : "out";
  const stranger = direction === "out" && request.targets.find((id) => !peer.saes.includes(id));
  const refusal = stranger ? notTheirs(stranger) : callbackRefusal(peer, request);
  return (
    refusal ??
    answered(
      peer,
      request,
      await gatewayTo(env, peer).void(gatewayAddress(peer), direction, request),
      "voided",
    )
  );
}

async function acknowledge({ env, peer, body }: PeerCall): Promise<Answer | Refusal> {
  const acks = readAcks(body);
  if (isRefusal(acks)) return acks;
  const theirs = acks.map((ack) =>
    peer.saes.includes(ack.initiator)
      ? ack
      : { ...ack, targets: ack.targets.filter((id) => peer.saes.includes(id)) },
  );
  return (
    (await gatewayTo(env, peer).acknowledge(gatewayAddress(peer), theirs)) ?? plainAnswer(peer.dialect, 200)
  );
}

function answered(
  { dialect }: Peer,
  { callback }: PeerRequest,
  acks: Ack[] | null | Refusal,
  wanted: "relayed" | "voided",
): Answer | Refusal {
  if (isRefusal(acks)) return acks;
  return callback ? plainAnswer(dialect, 202) : blockingAnswer(dialect, acks ?? [], wanted);
}

function callbackRefusal(peer: Peer, { callback }: PeerRequest): Refusal | undefined {
  const [url, { origin }] = [URL.parse(callback ?? peer.url), new URL(peer.url)];
  const isTheirs = url?.origin === origin && url.protocol === "https:" && !url.username && !url.password;
  return isTheirs ? undefined : problem("malformed_property", `ack_callback_url must be at ${origin}`);
}

function notTheirs(id: string): Refusal {
  return refuse("forbidden", `this peer does not speak for ${quote(id)}`);
}

function inDialect(handle: (call: PeerCall) => Promise<Answer | Refusal>): Route<"peer">["handle"] {
  return async (call) => {
    const { request, params, peer } = call;
    const body = isTls13(request) ? await readJson(request, MAX_PEER_BODY_BYTES, "exactly") : OLD_TLS;
    const inUrl = { ...params, allConfirmation: new URL(request.url).searchParams.get("all_confirmation") };
    const answer = isRefusal(body) ? body : await handle({ ...call, body: body.value, inUrl }).catch(fault);
    if (isRefusal(answer)) return rendered(peer.dialect, answer);
    return answer.body === undefined
      ? new Response(null, { status: answer.status })
      : json(answer.body, answer.status);
  };
}

function isTls13(request: Request): boolean {
  return request.cf?.tlsVersion === "TLSv1.3";
}

function rendered(dialect: Dialect, refusal: Refusal): Response {
  const { status, body } = problemAnswer(dialect, refusal);
  return refusalAs(refusal, status, body);
}

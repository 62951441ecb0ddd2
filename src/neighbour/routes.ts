import { encode } from "cborg";
import { answerCall, decodeCbor } from "../../core/calls.ts";
import { MAX_CALL_BYTES } from "../../core/limits.ts";
import { NEIGHBOUR_METHODS } from "../../core/neighbour/protocol.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import { readBytes } from "../body.ts";
import { type Call, type Route, route } from "../route.ts";
import { Border } from "./border.ts";
import { contracts } from "./contracts.ts";

export const neighbourRoutes: Route[] = [route(contracts.call, answer)];

/** Once the gate has let a call in, a refusal is an answer like any other. */
async function answer({
  env,
  request,
  params,
  network,
  neighbour,
}: Call<"neighbour">): Promise<Response | Refusal> {
  const body = await readBytes(request, MAX_CALL_BYTES);
  if (isRefusal(body)) return body;
  const border = new Border(env, network, neighbour);
  const result = await answerCall(
    NEIGHBOUR_METHODS,
    border.handlers(),
    params.method ?? "",
    decodeCbor(body),
  );
  if (isRefusal(result) && result.refused === "bad_request") await border.note(result);
  return new Response(encode(result), {
    headers: { "Content-Type": contracts.call.mediaType, "Cache-Control": "no-store" },
  });
}

// The entry module of a self-hosted Worker. workerd takes `request.cf` from a header of any local
// caller, so only requests that carry the TLS front's secret reach the Worker.
import worker from "./worker.js";

export * from "./worker.js";

const encoder = new TextEncoder();

function isFromFront(request, secret) {
  const offered = encoder.encode(request.cf?.frontSecret ?? "");
  const wanted = encoder.encode(secret);
  return offered.length === wanted.length && crypto.subtle.timingSafeEqual(offered, wanted);
}

export default {
  async fetch(request, env, ctx) {
    if (!isFromFront(request, env.FRONT_SECRET)) return new Response("Use the TLS front.", { status: 403 });
    const response = await worker.fetch(request, env, ctx);
    // workerd drops a connection whose body was left unread, and may lose the answer with it.
    if (!request.bodyUsed && request.body) await request.arrayBuffer();
    return response;
  },
};

import type { WhoAmI } from "../../core/admin/status.ts";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { derChain, readTlsClientAuth } from "../../core/gate/presented.ts";
import { isRefusal } from "../../core/refusal.ts";
import { type Admission, admitCertificate } from "../gate.ts";
import { json } from "../responses.ts";
import type { Call } from "../route.ts";

/** What the gate makes of the caller's certificate. It tells a caller nothing but about itself. */
export async function whoAmI({ env, request }: Call<"anyone">): Promise<Response> {
  const presented = readTlsClientAuth(request.cf?.tlsClientAuth);
  const certificate = isRefusal(presented)
    ? null
    : {
        fingerprint: presented.fingerprint,
        expires_at: presented.notAfter,
        is_whole: sha256Hex(derChain(presented)[0] ?? "") === presented.fingerprint,
      };
  const caller = await admitCertificate(env, request);
  return json<WhoAmI>({
    time: Date.now(),
    certificate,
    ...(isRefusal(caller) ? { refusal: caller.reason } : described(caller)),
  });
}

function described({ network, principal }: Admission["certificate"]): Partial<WhoAmI> {
  switch (principal.role) {
    case "sae":
      return { role: "sae", name: principal.sae.id };
    case "bridge":
      return {
        role: "bridge",
        name: principal.node,
        links: network.linksAt(principal.node).map(({ name }) => name),
      };
    case "neighbour":
      return { role: "neighbour", name: principal.neighbour.name };
    case "peer":
      return { role: "peer", name: principal.peer.name };
    case "unnamed":
      return { role: "unnamed" };
  }
}

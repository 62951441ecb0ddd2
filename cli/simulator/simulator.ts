import { readFileSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import { createServer } from "node:https";
import { setTimeout } from "node:timers/promises";
import type { TLSSocket } from "node:tls";
import { parseJson } from "../../core/json.ts";
import { MAX_BODY_BYTES } from "../../core/limits.ts";
import { isRefusal } from "../../core/refusal.ts";
import { type Listener, listen } from "../listen.ts";
import type { Authority, Credentials } from "../pki.ts";
import { type Answer, answerRequest, otherSide, saeIdOf } from "./device.ts";
import type { Side, SimulatedLink } from "./link.ts";

/** All that a client of one device needs. */
export interface DeviceAccess extends Credentials {
  readonly url: string;
  readonly ca: string;
  readonly sae: string;
  readonly farSae: string;
}

export interface Simulator {
  readonly devices: Record<Side, DeviceAccess>;
  close(): Promise<void>;
}

/** Starts both devices of a link. Each takes only its own SAE's certificate. */
export async function startSimulator(
  link: SimulatedLink,
  authority: Authority,
  ports = { a: 0, b: 0 },
): Promise<Simulator> {
  const listeners: Listener[] = [];
  const close = async (): Promise<void> =>
    void (await Promise.all(listeners.map((listener) => listener.close())));

  const start = async (side: Side): Promise<DeviceAccess> => {
    const { cert, key } = await authority.credentials(`kme-${side}`, `kme-${side}`, "server");
    const client = await authority.credentials(saeIdOf(side), saeIdOf(side), "client");
    const tls = {
      cert: readFileSync(cert),
      key: readFileSync(key),
      ca: readFileSync(authority.cert),
      requestCert: true,
    };
    const server = createServer(tls, async (request, response) => {
      const [status, body] = await serve(link, side, request).catch(
        (): Answer => [400, { message: "bad request" }],
      );
      if (link.settings.delayMs > 0) await setTimeout(link.settings.delayMs);
      response.writeHead(status, { "Content-Type": "application/json", "Cache-Control": "no-store" });
      response.end(JSON.stringify(body));
    });
    const listener = await listen(server, ports[side]);
    listeners.push(listener);
    return {
      url: listener.url,
      ca: authority.cert,
      ...client,
      sae: saeIdOf(side),
      farSae: saeIdOf(otherSide(side)),
    };
  };
  try {
    return { devices: { a: await start("a"), b: await start("b") }, close };
  } catch (error) {
    await close();
    throw error;
  }
}

async function serve(link: SimulatedLink, side: Side, request: IncomingMessage): Promise<Answer> {
  if ((request.socket as TLSSocket).getPeerX509Certificate()?.subject !== `CN=${saeIdOf(side)}`) {
    return [401, { message: `this device serves only ${saeIdOf(side)}` }];
  }
  let text = "";
  for await (const chunk of request.setEncoding("utf8").iterator({ destroyOnReturn: false })) {
    text += chunk;
    if (text.length > MAX_BODY_BYTES)
      return [400, { message: `the body is larger than ${MAX_BODY_BYTES} bytes` }];
  }
  const body = parseJson(text.trim() || "{}");
  if (isRefusal(body)) return [400, { message: body.reason }];
  const url = new URL(`https://device${request.url}`);
  return answerRequest(link, side, { method: request.method ?? "", url, body: body.value });
}

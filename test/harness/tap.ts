import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { buffer } from "node:stream/consumers";
import { Agent } from "undici";
import { atEnd } from "./files.ts";

/** Stands between a bridge and a neighbour, inside TLS. It records every body, and can change or drop them. */
export async function tapBefore(callee, callerCredentials) {
  const read = ({ cert, key }) => ({ cert: readFileSync(cert), key: readFileSync(key) });
  const agent = new Agent({ connect: { ca: readFileSync(callee.info.ca), ...read(callerCredentials) } });
  const send = async (path, body) => {
    const answer = await agent.request({ origin: callee.info.url, path, method: "POST", body });
    return { status: answer.statusCode, body: Buffer.from(await answer.body.arrayBuffer()) };
  };
  const tap = { recorded: [], send, change: (_path, body) => body, state: "up" };
  const identity = read(await callee.authority.credentials("server", "localhost", "server"));
  const server = createServer(identity, async (request, response) => {
    try {
      const body = await buffer(request);
      if (tap.state === "silent") return;
      if (tap.state === "cut") throw new Error("cut");
      const answer = await send(request.url, tap.change(request.url, body));
      tap.recorded.push({ path: request.url, body, status: answer.status, answer: answer.body });
      response.writeHead(answer.status).end(answer.body);
    } catch {
      response.destroy();
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  atEnd(() => server.close().closeAllConnections());
  tap.entry = { url: `https://localhost:${server.address().port}`, ca: callee.info.ca, ...callerCredentials };
  return tap;
}

import { once } from "node:events";
import { connect, createServer } from "node:net";
import { atEnd } from "./files.ts";

/** A TCP relay to a loopback URL, which a test can cut or silence. */
export async function wireTo(url) {
  const sockets = new Set();
  const wire = {
    connections: 0,
    /** Cuts each new connection once this many bytes have crossed it. */
    cutAfterBytes: () => Number.POSITIVE_INFINITY,
    cut() {
      for (const socket of sockets) socket.destroy();
    },
    /** The connections that are open stay open, and carry nothing more. */
    silence() {
      for (const socket of sockets) socket.removeAllListeners("data").removeAllListeners("close");
    },
  };
  const server = createServer((client) => {
    wire.connections++;
    const upstream = connect(Number(new URL(url).port), "127.0.0.1");
    let budget = wire.cutAfterBytes();
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(from.setNoDelay());
      from.on("error", () => {}).on("close", () => to.destroy());
      from.on("data", (chunk) => {
        budget -= chunk.length;
        if (budget < 0) from.destroy();
        else to.write(chunk);
      });
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  atEnd(() => {
    server.close();
    wire.cut();
  });
  return Object.assign(wire, { url: `https://localhost:${server.address().port}` });
}

import { once } from "node:events";
import type { AddressInfo, Server, Socket } from "node:net";
import { messageOf } from "../core/refusal.ts";
import { errorCode, OperatorError } from "../hsm-bridge/files.ts";

export interface Listener {
  readonly url: string;
  /** Drops every connection too. */
  close(): Promise<void>;
}

/** An empty address stands for all. */
export async function listen(server: Server, port: number, address = "127.0.0.1"): Promise<Listener> {
  const sockets = new Set<Socket>();
  server.on("connection", (socket: Socket) => {
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket));
  });
  try {
    await once(server.listen(port, address || undefined), "listening");
  } catch (error) {
    const cause = errorCode(error) === "EADDRINUSE" ? "is in use" : `cannot be opened (${messageOf(error)})`;
    throw new OperatorError(`port ${port} ${cause}; choose another, or 0 for any free one`);
  }
  return {
    url: `https://localhost:${(server.address() as AddressInfo).port}`,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        for (const socket of sockets) socket.destroy();
      }),
  };
}

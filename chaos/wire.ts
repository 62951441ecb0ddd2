import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** A TCP relay on loopback, between a bridge and the server, that can be cut or held up. */
export class Wire {
  readonly #sockets = new Set<Socket>();
  readonly #server = createServer((client) => this.#join(client));
  readonly #targetPort: number;

  constructor(targetPort: number) {
    this.#targetPort = targetPort;
  }

  /** Gives its port. */
  async open(): Promise<number> {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    return (this.#server.address() as AddressInfo).port;
  }

  /** Both give false if there was no connection. */
  cut(): boolean {
    for (const socket of this.#sockets) socket.destroy();
    return this.#sockets.size > 0;
  }

  hold(forMs: number): boolean {
    for (const socket of this.#sockets) {
      socket.pause();
      setTimeout(() => socket.resume(), forMs);
    }
    return this.#sockets.size > 0;
  }

  close(): void {
    this.#server.close();
    this.cut();
  }

  #join(client: Socket): void {
    const upstream = connect(this.#targetPort, "127.0.0.1");
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ] as const) {
      this.#sockets.add(from.setNoDelay());
      from.on("data", (chunk) => to.write(chunk)).on("error", () => undefined);
      from.on("close", () => {
        this.#sockets.delete(from);
        to.destroy();
      });
    }
  }
}

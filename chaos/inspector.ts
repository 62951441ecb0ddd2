/** Looks into the Worker's isolate, through workerd's inspector. */

import { once } from "node:events";
import type { Profiler } from "node:inspector";
import { WebSocket } from "ws";

type Ask = <Result>(method: string) => Promise<Result>;

async function inspecting<T>(port: number, use: (ask: Ask) => Promise<T>): Promise<T> {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/keyhop`, { origin: "http://localhost" });
  await once(socket, "open");
  let [id, answered] = [0, (_: never): void => undefined];
  socket.on("message", (data) => {
    const message = JSON.parse(`${data}`);
    if (message.id === id) answered(message.result as never);
  });
  const ask: Ask = (method) =>
    new Promise((done) => {
      answered = done;
      socket.send(JSON.stringify({ id: ++id, method }));
    });
  return use(ask).finally(() => socket.close());
}

/** What is still live, in the heap and in buffers. */
export function isolateBytes(port: number): Promise<number> {
  return inspecting(port, async (ask) => {
    // A snapshot collects all garbage first.
    await ask("HeapProfiler.takeHeapSnapshot");
    const usage = await ask<{ usedSize: number; backingStorageSize: number }>("Runtime.getHeapUsage");
    return usage.usedSize + usage.backingStorageSize;
  });
}

/** Each part's share of the time that `work` takes. A sample goes to the first part that names a function on its stack. */
export function profile(
  port: number,
  parts: Readonly<Record<string, RegExp>>,
  work: () => Promise<unknown>,
): Promise<string[][]> {
  return inspecting(port, async (ask) => {
    await ask("Profiler.enable");
    await ask("Profiler.start");
    await work();
    const { nodes, samples = [] } = (await ask<Profiler.StopReturnType>("Profiler.stop")).profile;

    const stacks = new Map<number, string[]>();
    for (const { id, callFrame, children = [] } of nodes) {
      const stack = [...(stacks.get(id) ?? []), callFrame.functionName];
      for (const one of [id, ...children]) stacks.set(one, stack);
    }
    const all = Object.entries({
      ...parts,
      "garbage collection": /^\(garbage/,
      "waiting for the other processes": /^\(idle/,
      "the rest: HTTP, RPC and commits": /^/,
    });
    const byPart = Map.groupBy(samples, (id) =>
      all.findIndex(([, pattern]) => stacks.get(id)?.some((name) => pattern.test(name))),
    );
    return all.map(([part], i) => [
      part,
      `${((100 * (byPart.get(i)?.length ?? 0)) / samples.length).toFixed(0)}%`,
    ]);
  });
}

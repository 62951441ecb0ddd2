/**
 * The real Worker, with a meter and a saboteur around its objects. Only the fault campaign and the benchmarks
 * load it; nothing of it is in what is deployed.
 */
import type { Env } from "../../durable-objects/env.ts";
import worker, * as exported from "../../src/index.ts";
import type { Meter, Sabotage } from "./orders.ts";

export * from "../../src/index.ts";

type Method = (this: { ctx?: DurableObjectState }, ...args: unknown[]) => unknown;

const meter: Meter = {
  requests: 0,
  calls: {},
  messages: 0,
  alarms: 0,
  rows: 0,
  evictions: 0,
  lostReplies: 0,
};
let armed: Sabotage[] = [];
let depth = 0;
let lastCursor: SqlStorageCursor<Record<string, SqlStorageValue>> | undefined;
let isCountingRows = false;

/** A cursor knows its rows only once it has been read. */
function countRows(next?: typeof lastCursor): void {
  try {
    meter.rows += lastCursor?.rowsWritten ?? 0;
  } catch {
    // Its object has been reset.
  }
  lastCursor = next;
}

function meterStorage(storage: DurableObjectStorage): void {
  isCountingRows = true;
  const sql: SqlStorage = Object.getPrototypeOf(storage.sql);
  const { exec } = sql;
  sql.exec = function (this: SqlStorage, query: string, ...values: unknown[]) {
    const cursor = exec.call(this, query, ...values);
    countRows(cursor);
    return cursor;
  } as SqlStorage["exec"];
  const prototype: Record<string, Method> = Object.getPrototypeOf(storage);
  for (const name of ["setAlarm", "put"]) {
    const write = prototype[name] as Method;
    prototype[name] = function (...args) {
      meter.rows++;
      return write.apply(this, args);
    };
  }
}

function wrapped(object: string, name: string, method: Method): Method {
  return function (...args) {
    if (depth > 0) return method.apply(this, args);
    const { ctx } = this;
    if (ctx && !isCountingRows) meterStorage(ctx.storage);
    if (name === "webSocketMessage") meter.messages++;
    else meter.calls[object] = (meter.calls[object] ?? 0) + 1;
    if (name === "alarm") meter.alarms++;
    const order = armed.find(
      (one) => one.object === object && (one.method ?? name) === name && one.skip-- <= 0,
    );
    if (order) armed = armed.filter((one) => one !== order);

    let result: unknown;
    depth++;
    try {
      result = method.apply(this, args);
    } finally {
      depth--;
    }
    if (order?.kind === "evict" && ctx) {
      meter.evictions++;
      // At once, a write may not yet be durable. A little later, it is in the middle of whatever follows.
      if (order.afterMs === 0) ctx.abort("evicted on purpose");
      else ctx.waitUntil(scheduler.wait(order.afterMs).then(() => ctx.abort("evicted on purpose")));
    }
    if (order?.kind !== "lose reply") return result;
    const lose = (): never => {
      meter.lostReplies++;
      throw new Error("a reply was lost on purpose");
    };
    return result instanceof Promise ? result.then(lose) : lose();
  };
}

for (const [object, { prototype }] of Object.entries(
  exported as unknown as Record<string, { prototype?: Record<string, Method> }>,
)) {
  // itty-durable's calls all come through `answer`.
  const names = object === "Routes" ? ["answer", "alarm"] : Object.getOwnPropertyNames(prototype ?? {});
  for (const name of names.filter((one) => one !== "constructor")) {
    if (prototype) prototype[name] = wrapped(object, name, prototype[name] as Method);
  }
}

export default {
  async fetch(request: Request, env: Env, ctx: ExecutionContext): Promise<Response> {
    if (!request.url.endsWith("/probe")) {
      meter.requests++;
      return worker.fetch(request, env, ctx);
    }
    if (request.method === "POST") armed = await request.json();
    countRows();
    return Response.json(meter);
  },
};

/** The least that a durable answer can cost: a Worker that calls one object, which writes one row. At /N it writes a row for each of N keys. */
import { DurableObject } from "cloudflare:workers";

export class Rows extends DurableObject {
  constructor(ctx: DurableObjectState, env: Cloudflare.Env) {
    super(ctx, env);
    ctx.storage.sql.exec("CREATE TABLE IF NOT EXISTS rows (id INTEGER PRIMARY KEY, at INTEGER)");
    ctx.storage.sql.exec("CREATE TABLE IF NOT EXISTS keys (id TEXT PRIMARY KEY, key BLOB) WITHOUT ROWID");
  }

  write(): number {
    return this.ctx.storage.sql.exec("INSERT INTO rows (at) VALUES (?)", Date.now()).rowsWritten;
  }

  writeKeys(count: number): { key_ID: string; key: string }[] {
    const bytes = Buffer.from(crypto.getRandomValues(new Uint8Array(32 * count)));
    return Array.from({ length: count }, (_, i) => {
      const [key_ID, key] = [crypto.randomUUID(), bytes.subarray(32 * i, 32 * (i + 1))];
      this.ctx.storage.sql.exec("INSERT INTO keys VALUES (?, ?)", key_ID, key);
      return { key_ID, key: key.toString("base64") };
    });
  }
}

export default {
  async fetch(request: Request, env: { ROWS: DurableObjectNamespace<Rows> }): Promise<Response> {
    const [rows, count] = [env.ROWS.getByName("rows"), Number(request.url.split("/").at(-1))];
    return Response.json(count > 0 ? { keys: await rows.writeKeys(count) } : { written: await rows.write() });
  },
};

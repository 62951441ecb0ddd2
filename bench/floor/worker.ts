/** The least that a durable answer can cost: a Worker that calls one object, which writes one row. */
import { DurableObject } from "cloudflare:workers";

export class Rows extends DurableObject {
  constructor(ctx: DurableObjectState, env: Cloudflare.Env) {
    super(ctx, env);
    ctx.storage.sql.exec("CREATE TABLE IF NOT EXISTS rows (id INTEGER PRIMARY KEY, at INTEGER)");
  }

  write(): number {
    return this.ctx.storage.sql.exec("INSERT INTO rows (at) VALUES (?)", Date.now()).rowsWritten;
  }
}

export default {
  async fetch(_request: Request, env: { ROWS: DurableObjectNamespace<Rows> }): Promise<Response> {
    return Response.json({ written: await env.ROWS.getByName("rows").write() });
  },
};

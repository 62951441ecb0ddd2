import { app } from "./app.ts";

export { Directory } from "../durable-objects/directory/directory.ts";
export { Gateway } from "../durable-objects/gateway/gateway.ts";
export { Inbox } from "../durable-objects/inbox/inbox.ts";
export { Journal } from "../durable-objects/journal.ts";
export { KeyPool } from "../durable-objects/key-pool/key-pool.ts";
export { Outbox } from "../durable-objects/outbox/outbox.ts";
export { Pairings } from "../durable-objects/pairings/pairings.ts";
export { PolicyCounter } from "../durable-objects/policy-counter/policy-counter.ts";
export { Routes } from "../durable-objects/routes/routes.ts";
export { Tunnel } from "../durable-objects/tunnel/tunnel.ts";

export default { fetch: app.fetch };

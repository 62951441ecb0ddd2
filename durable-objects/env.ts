import type { Secrets } from "../core/secrets.ts";

export interface Env extends Secrets {
  readonly DIRECTORY: DurableObjectNamespace;
  readonly ROUTES: DurableObjectNamespace;
  readonly TUNNEL: DurableObjectNamespace;
  readonly KEY_POOL: DurableObjectNamespace;
  readonly OUTBOX: DurableObjectNamespace;
  readonly INBOX: DurableObjectNamespace;
  readonly GATEWAY: DurableObjectNamespace;
  readonly POLICY_COUNTER: DurableObjectNamespace;
  readonly PAIRINGS: DurableObjectNamespace;
  readonly JOURNAL: DurableObjectNamespace;
  /** Set only where the Worker is self-hosted. */
  readonly FRONT_SECRET?: string;
}

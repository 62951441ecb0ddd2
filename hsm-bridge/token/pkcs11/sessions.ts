import { messageOf, quote } from "../../../core/refusal.ts";
import { OperatorError } from "../../files.ts";
import { NotSigned } from "../token.ts";
import { CKF, CKU } from "./constants.ts";
import {
  type Cryptoki,
  type Handle,
  type ModuleUse,
  quietly,
  slotsLabelled,
  tolerating,
  useModule,
} from "./module.ts";

const RECONNECT_MS = 500;

export interface Pkcs11Settings {
  readonly module: string;
  readonly environment: Readonly<Record<string, string>>;
  readonly label: string;
  readonly pin: string;
  readonly sessions: number;
}

export interface Session {
  readonly api: Cryptoki;
  readonly handle: Handle;
  /** Handles of objects, which last as long as the connection. */
  readonly objects: Map<string, Handle>;
}

interface Connection {
  readonly module: ModuleUse;
  readonly all: readonly Session[];
  readonly idle: Session[];
  isBroken: boolean;
}

/**
 * A pool of logged-in sessions, each lent to one task at a time. After any error it starts afresh, since
 * an error can leave an operation active, and modules differ in how they say that a token has gone.
 */
export class Sessions {
  readonly #settings: Pkcs11Settings;
  readonly #waiting: (() => void)[] = [];
  #connection: Connection | undefined;
  #failure: { reason: string; retryAt: number } | undefined;

  constructor(settings: Pkcs11Settings) {
    this.#settings = settings;
  }

  async use<T>(task: (session: Session) => T | Promise<T>): Promise<T> {
    const { connection, session } = await this.#borrow();
    try {
      return await task(session);
    } catch (error) {
      connection.isBroken = true;
      throw error;
    } finally {
      connection.idle.push(session);
      this.#dropIfDone(connection);
      for (const wake of this.#waiting.splice(0)) wake();
    }
  }

  async close(): Promise<void> {
    this.#failure = { reason: "the token is closed", retryAt: Number.POSITIVE_INFINITY };
    while (this.#connection) {
      this.#connection.isBroken = true;
      if (!this.#dropIfDone(this.#connection)) await this.#nextReturn();
    }
  }

  async #borrow(): Promise<{ connection: Connection; session: Session }> {
    for (;;) {
      this.#connection ??= this.#connect();
      const session = !this.#connection.isBroken && this.#connection.idle.pop();
      if (session) return { connection: this.#connection, session };
      await this.#nextReturn();
    }
  }

  #nextReturn(): Promise<void> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  /** A module must not be finalised while a call runs in it. */
  #dropIfDone({ module, all, idle, isBroken }: Connection): boolean {
    if (!isBroken || idle.length < all.length) return false;
    disconnect(module, all);
    this.#connection = undefined;
    return true;
  }

  #connect(): Connection {
    if (this.#failure && Date.now() < this.#failure.retryAt) throw new NotSigned(this.#failure.reason);
    const { label, pin, sessions } = this.#settings;
    const all: Session[] = [];
    let module: ModuleUse | undefined;
    try {
      module = useModule(this.#settings.module, this.#settings.environment);
      const { api } = module;
      const [slot, ...others] = slotsLabelled(api, label);
      if (!slot || others.length > 0) {
        throw new OperatorError(
          `the module has ${slot ? "several tokens" : "no token"} labelled ${quote(label)}; check label and environment under [token]`,
        );
      }
      const objects = new Map<string, Handle>();
      while (all.length < sessions) {
        all.push({ api, objects, handle: api.C_OpenSession(slot, CKF.SERIAL_SESSION | CKF.RW_SESSION) });
      }
      tolerating("CKR_USER_ALREADY_LOGGED_IN", () => api.C_Login((all[0] as Session).handle, CKU.USER, pin));
      return { module, all, idle: [...all], isBroken: false };
    } catch (error) {
      if (module) disconnect(module, all);
      // Trying a wrong PIN again would lock the token.
      const isPin = messageOf(error).startsWith("CKR_PIN_");
      const reason = isPin
        ? `the token refused the PIN (${messageOf(error)}); correct it, and start again`
        : messageOf(error);
      this.#failure = { reason, retryAt: isPin ? Number.POSITIVE_INFINITY : Date.now() + RECONNECT_MS };
      throw new NotSigned(reason);
    }
  }
}

function disconnect(module: ModuleUse, sessions: readonly Session[]): void {
  for (const { api, handle } of sessions) quietly(() => api.C_CloseSession(handle));
  module.release();
}

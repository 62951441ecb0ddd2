import { createRequire } from "node:module";
import type * as pkcs11js from "pkcs11js";
import { messageOf } from "../../../core/refusal.ts";
import { OperatorError } from "../../files.ts";
import { CKF } from "./constants.ts";

export type Cryptoki = pkcs11js.PKCS11;
export type Handle = Buffer;
export type Template = pkcs11js.Template;

export interface ModuleUse {
  readonly api: Cryptoki;
  release(): void;
}

/** A module is initialised once for a process, and finds new tokens only when that is done again. */
const loaded = new Map<string, { api: Cryptoki; users: number }>();

/** It is compiled at install, and may be missing. All but PKCS#11 then works. */
export function addon(): typeof pkcs11js | undefined {
  try {
    return createRequire(import.meta.url)("pkcs11js");
  } catch {
    return undefined;
  }
}

/** Modules find their own settings by way of `environment`. */
export function useModule(path: string, environment: Readonly<Record<string, string>>): ModuleUse {
  const entry = loaded.get(path) ?? { api: initialise(path, environment), users: 0 };
  loaded.set(path, entry);
  entry.users++;
  return {
    api: entry.api,
    release() {
      if (--entry.users > 0) return;
      loaded.delete(path);
      quietly(() => entry.api.C_Finalize());
    },
  };
}

function initialise(path: string, environment: Readonly<Record<string, string>>): Cryptoki {
  const compiled = addon();
  if (!compiled) {
    throw new OperatorError(
      "pkcs11js did not compile; install python3, make and g++, and install Keyhop again",
    );
  }
  Object.assign(process.env, environment);
  const api = new compiled.PKCS11();
  try {
    api.load(path);
    tolerating("CKR_CRYPTOKI_ALREADY_INITIALIZED", () => api.C_Initialize({ flags: CKF.OS_LOCKING_OK }));
  } catch (error) {
    throw new OperatorError(
      `the PKCS#11 module does not start (${messageOf(error)}); check module and environment`,
    );
  }
  return api;
}

/** Slot IDs are arbitrary, and a token's label is padded with spaces. */
export function slotsLabelled(api: Cryptoki, label: string): Handle[] {
  return api.C_GetSlotList(true).filter((slot) => api.C_GetTokenInfo(slot).label.trimEnd() === label);
}

export function tolerating(code: string, call: () => void): void {
  try {
    call();
  } catch (error) {
    if (messageOf(error) !== code) throw error;
  }
}

/** For letting go of what may already be gone. */
export function quietly(call: () => void): void {
  try {
    call();
  } catch {}
}

import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { CKF, CKU } from "../../hsm-bridge/token/pkcs11/constants.ts";
import { addon, slotsLabelled, useModule } from "../../hsm-bridge/token/pkcs11/module.ts";
import type { Pkcs11Settings } from "../../hsm-bridge/token/pkcs11/sessions.ts";
import { writeWhole } from "../../hsm-bridge/write-file.ts";

export const HOW_TO_GET_SOFTHSM =
  "install SoftHSM 2 (apt install softhsm2, or brew install softhsm), with python3, make and g++";

const FOLDERS = [
  "/usr/lib/softhsm",
  "/usr/lib64/pkcs11",
  "/usr/local/lib/softhsm",
  "/opt/homebrew/lib/softhsm",
];

/** Nothing unless both SoftHSM and the addon that calls it are installed. */
export function softHsmModule(): string | undefined {
  return addon() && FOLDERS.map((folder) => join(folder, "libsofthsm2.so")).find((path) => existsSync(path));
}

/** A SoftHSM token whose files are under `folder`, made if it is not there. A process can use only one folder at a time. */
export function softHsmToken(folder: string, label: string, pin: string): Pkcs11Settings {
  const module = softHsmModule();
  if (!module) throw new OperatorError(`SoftHSM cannot be used; ${HOW_TO_GET_SOFTHSM}`);
  const environment = { SOFTHSM2_CONF: join(folder, "softhsm2.conf") };
  mkdirSync(join(folder, "tokens"), { recursive: true, mode: 0o700 });
  writeWhole(
    environment.SOFTHSM2_CONF,
    `directories.tokendir = ${join(folder, "tokens")}\nlog.level = ERROR\n`,
  );
  const { api, release } = useModule(module, environment);
  try {
    if (slotsLabelled(api, label).length === 0)
      api.C_InitToken(slotsLabelled(api, "")[0] as Buffer, pin, label.padEnd(32));
    const slot = slotsLabelled(api, label)[0] as Buffer;
    if (!(api.C_GetTokenInfo(slot).flags & CKF.USER_PIN_INITIALIZED)) {
      const session = api.C_OpenSession(slot, CKF.SERIAL_SESSION | CKF.RW_SESSION);
      api.C_Login(session, CKU.SO, pin);
      api.C_InitPIN(session, pin);
      api.C_CloseSession(session);
    }
  } finally {
    release();
  }
  return { module, environment, label, pin, sessions: 4 };
}

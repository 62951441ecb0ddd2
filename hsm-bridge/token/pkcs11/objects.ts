/** Finding and describing a token's objects. */
import { randomBytes } from "node:crypto";
import type { TokenKey } from "../../../core/tunnel/protocol.ts";
import type { KeyName } from "../token.ts";
import { CKA, CKO } from "./constants.ts";
import { CURVES, chainOf, publicKeyFrom } from "./curves.ts";
import type { Handle, Template } from "./module.ts";
import type { Session } from "./sessions.ts";

type Attributes = Partial<Record<keyof typeof CKA, number | boolean | string | Buffer>>;

export function template(attributes: Attributes): Template {
  return Object.entries(attributes).map(([name, value]) => ({ type: CKA[name as keyof typeof CKA], value }));
}

export function search({ api, handle }: Session, attributes: Attributes): Handle[] {
  const found: Handle[] = [];
  api.C_FindObjectsInit(handle, template(attributes));
  for (let some = api.C_FindObjects(handle, 64); some.length > 0; some = api.C_FindObjects(handle, 64)) {
    found.push(...some);
  }
  api.C_FindObjectsFinal(handle);
  return found;
}

export function read({ api, handle }: Session, object: Handle, attribute: keyof typeof CKA): Buffer {
  return api.C_GetAttributeValue(handle, object, [{ type: CKA[attribute] }])[0]?.value as Buffer;
}

export interface KeyPair {
  readonly key: TokenKey;
  readonly publicObject: Handle;
  readonly privateObject: Handle;
}

/** The point is on the public object, which shares its ID (or else its label) with the private one. */
export function keyPairs(session: Session): KeyPair[] {
  return Object.values(CURVES).flatMap(({ keyType: KEY_TYPE }) =>
    search(session, { CLASS: CKO.PUBLIC_KEY, KEY_TYPE }).flatMap((publicObject) => {
      const chain = chainOf(read(session, publicObject, "EC_PARAMS"));
      const publicKey = chain && publicKeyFrom(chain, read(session, publicObject, "EC_POINT"));
      const [ID, LABEL] = [read(session, publicObject, "ID"), read(session, publicObject, "LABEL")];
      const [privateObject, rival] = search(session, {
        CLASS: CKO.PRIVATE_KEY,
        KEY_TYPE,
        ...(ID.length > 0 ? { ID } : { LABEL }),
      });
      if (!chain || !publicKey || !privateObject || rival) return [];
      const key = {
        label: LABEL.toString(),
        chain,
        objectId: ID.length === 2 ? ID.readUInt16BE() : null,
        publicKey,
      };
      return [{ key, publicObject, privateObject }];
    }),
  );
}

/** The attributes of a new key's two objects. An object ID is a two-byte `CKA_ID`, as on a YubiHSM. */
export function newPair(
  { label, chain, objectId }: KeyName,
  exportable: boolean,
): Record<"open" | "secret", Attributes> {
  const ID = objectId === null ? randomBytes(16) : Buffer.of(objectId >> 8, objectId & 0xff);
  const both = { TOKEN: true, KEY_TYPE: CURVES[chain].keyType, LABEL: Buffer.from(label), ID };
  return {
    open: {
      ...both,
      CLASS: CKO.PUBLIC_KEY,
      VERIFY: true,
      EC_PARAMS: Buffer.from(CURVES[chain].parameters[0], "hex"),
    },
    secret: {
      ...both,
      CLASS: CKO.PRIVATE_KEY,
      PRIVATE: true,
      SENSITIVE: true,
      SIGN: true,
      EXTRACTABLE: exportable,
    },
  };
}

import { asBuffer } from "../../../core/bytes.ts";
import { messageOf } from "../../../core/refusal.ts";
import { SIGNATURE_BYTES } from "../../../core/signing/signature.ts";
import type { TokenKey } from "../../../core/tunnel/protocol.ts";
import { isSameKey, type KeyName, NotSigned, type Token } from "../token.ts";
import { CKK, CKM, CKO } from "./constants.ts";
import { CURVES, pointFor } from "./curves.ts";
import { type Handle, quietly } from "./module.ts";
import { type KeyPair, keyPairs, newPair, read, search, template } from "./objects.ts";
import { type Pkcs11Settings, type Session, Sessions } from "./sessions.ts";

const KEY_WRAP = { mechanism: CKM.AES_KEY_WRAP_PAD };

const AES_KEY = { CLASS: CKO.SECRET_KEY, KEY_TYPE: CKK.AES, TOKEN: true };
const STORAGE_LABEL = "keyhop storage ";

const storageKey = (epoch: number): Parameters<typeof search>[1] => ({
  ...AES_KEY,
  LABEL: Buffer.from(STORAGE_LABEL + epoch),
});

/** A token behind any PKCS#11 module. */
export class Pkcs11Token implements Token {
  readonly concurrency: number;
  readonly #sessions: Sessions;

  constructor(settings: Pkcs11Settings) {
    this.concurrency = settings.sessions;
    this.#sessions = new Sessions(settings);
  }

  async ping(): Promise<void> {
    await this.#persistently(({ api, handle }) => api.C_GenerateRandom(handle, Buffer.alloc(1)));
  }

  list(): Promise<TokenKey[]> {
    return this.#persistently((session) => keyPairs(session).map(({ key }) => key));
  }

  async sign(key: TokenKey, input: Uint8Array): Promise<Uint8Array> {
    let wasAsked = false;
    const attempt = (session: Session): Promise<Buffer> => {
      const { api, handle } = session;
      api.C_SignInit(handle, { mechanism: CURVES[key.chain].sign }, privateObject(session, key));
      wasAsked = true;
      return api.C_SignAsync(handle, asBuffer(input), Buffer.alloc(SIGNATURE_BYTES));
    };
    try {
      return await this.#persistently(attempt, () => !wasAsked);
    } catch (error) {
      throw wasAsked ? new Error(messageOf(error)) : new NotSigned(messageOf(error));
    }
  }

  async generate(name: KeyName, exportable: boolean): Promise<void> {
    const { open, secret } = newPair(name, exportable);
    const mechanism = CURVES[name.chain].generate;
    await this.#sessions.use(({ api, handle }) =>
      api.C_GenerateKeyPairAsync(handle, { mechanism }, template(open), template(secret)),
    );
  }

  import(key: TokenKey, value: Uint8Array, exportable: boolean): Promise<void> {
    const { open, secret } = newPair(key, exportable);
    return this.#sessions.use(({ api, handle }) => {
      api.C_CreateObject(handle, template({ ...secret, EC_PARAMS: open.EC_PARAMS, VALUE: asBuffer(value) }));
      api.C_CreateObject(handle, template({ ...open, EC_POINT: pointFor(key.chain, key.publicKey) }));
    });
  }

  wrap(key: TokenKey, wrappingKey: Uint8Array): Promise<Uint8Array> {
    return this.#withWrappingKey(wrappingKey, (session, wrapper) =>
      session.api.C_WrapKey(
        session.handle,
        KEY_WRAP,
        wrapper,
        privateObject(session, key),
        Buffer.alloc(1024),
      ),
    );
  }

  unwrap(key: TokenKey, wrapped: Uint8Array, wrappingKey: Uint8Array): Promise<void> {
    const { open, secret } = newPair(key, true);
    return this.#withWrappingKey(wrappingKey, ({ api, handle }, wrapper) => {
      api.C_UnwrapKey(handle, KEY_WRAP, wrapper, asBuffer(wrapped), template(secret));
      api.C_CreateObject(handle, template({ ...open, EC_POINT: pointFor(key.chain, key.publicKey) }));
    });
  }

  destroy(key: TokenKey): Promise<void> {
    return this.#sessions.use((session) => {
      const pair = pairOf(session, key);
      session.objects.clear();
      for (const object of [pair.privateObject, pair.publicObject])
        session.api.C_DestroyObject(session.handle, object);
    });
  }

  storageKeys(): Promise<number[]> {
    return this.#persistently((session) =>
      search(session, AES_KEY)
        .map((object) => read(session, object, "LABEL").toString())
        .flatMap((label) =>
          label.startsWith(STORAGE_LABEL) ? [Number(label.slice(STORAGE_LABEL.length))] : [],
        ),
    );
  }

  async makeStorageKey(epoch: number): Promise<void> {
    const uses = {
      PRIVATE: true,
      SENSITIVE: true,
      EXTRACTABLE: false,
      ENCRYPT: true,
      DECRYPT: false,
      WRAP: false,
      UNWRAP: false,
    };
    await this.#sessions.use(({ api, handle }) =>
      api.C_GenerateKey(
        handle,
        { mechanism: CKM.AES_KEY_GEN },
        template({ ...storageKey(epoch), ...uses, VALUE_LEN: 32 }),
      ),
    );
  }

  deriveStorageKey(epoch: number, input: Uint8Array): Promise<Uint8Array | undefined> {
    return this.#persistently((session) => {
      const [key] = search(session, storageKey(epoch));
      if (!key) return undefined;
      session.api.C_EncryptInit(session.handle, { mechanism: CKM.AES_ECB }, key);
      return session.api.C_Encrypt(session.handle, asBuffer(input), Buffer.alloc(input.length));
    });
  }

  destroyStorageKey(epoch: number): Promise<void> {
    return this.#persistently((session) => {
      for (const key of search(session, storageKey(epoch))) session.api.C_DestroyObject(session.handle, key);
    });
  }

  close(): Promise<void> {
    return this.#sessions.close();
  }

  /** A session that has gone away fails once, and the second try is on a new one. */
  #persistently<T>(task: (session: Session) => T | Promise<T>, mayRepeat = (): boolean => true): Promise<T> {
    return this.#sessions
      .use(task)
      .catch((error) => (mayRepeat() ? this.#sessions.use(task) : Promise.reject(error)));
  }

  /** The wrapping key is a session's object, and never stays on the token. */
  #withWrappingKey<T>(value: Uint8Array, task: (session: Session, wrapper: Handle) => T): Promise<T> {
    return this.#sessions.use((session) => {
      const { api, handle } = session;
      const attributes = { CLASS: CKO.SECRET_KEY, KEY_TYPE: CKK.AES, TOKEN: false, WRAP: true, UNWRAP: true };
      const wrapper = api.C_CreateObject(handle, template({ ...attributes, VALUE: asBuffer(value) }));
      try {
        return task(session, wrapper);
      } finally {
        quietly(() => api.C_DestroyObject(handle, wrapper));
      }
    });
  }
}

function pairOf(session: Session, key: TokenKey): KeyPair {
  const pair = keyPairs(session).find((other) => isSameKey(other.key, key) && other.key.label === key.label);
  if (!pair) throw new NotSigned("the token has no such key");
  return pair;
}

function privateObject(session: Session, key: TokenKey): Handle {
  const name = asBuffer(key.publicKey).toString("hex");
  const object = session.objects.get(name) ?? pairOf(session, key).privateObject;
  session.objects.set(name, object);
  return object;
}

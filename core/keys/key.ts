/** A key on its way to an SAE. */
export interface Key {
  readonly id: string;
  readonly base64: string;
  /** The text of a JSON object, from another vendor's network. */
  readonly extension?: string;
}

/** Keys as they cross RPC, which takes far longer over a list of objects than over a list of strings. */
export interface KeyColumns {
  readonly ids: readonly string[];
  readonly base64: readonly string[];
  readonly extensions?: readonly (string | undefined)[];
}

export function inColumns(keys: readonly Key[]): KeyColumns {
  return {
    ids: keys.map(({ id }) => id),
    base64: keys.map(({ base64 }) => base64),
    extensions: keys.some(({ extension }) => extension) ? keys.map(({ extension }) => extension) : undefined,
  };
}

export function fromColumns({ ids, base64, extensions }: KeyColumns): Key[] {
  return ids.map((id, i) => ({ id, base64: base64[i] as string, extension: extensions?.[i] }));
}

/** Where the keys of a master and its targets come from. */
export type KeySource = "qkd" | "local_folder" | "random";

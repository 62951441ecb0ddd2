/** A key on its way to an SAE. */
export interface Key {
  readonly id: string;
  readonly base64: string;
}

/** Where the keys of a master and its targets come from. */
export type KeySource = "qkd" | "local_folder" | "random";

/** A key on its way to an SAE. */
export interface Key {
  readonly id: string;
  readonly base64: string;
  /** The text of a JSON object, from another vendor's network. */
  readonly extension?: string;
}

/** Where the keys of a master and its targets come from. */
export type KeySource = "qkd" | "local_folder" | "random";

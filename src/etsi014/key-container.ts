import { membersOf } from "../../core/etsi020/extensions.ts";
import type { Key } from "../../core/keys/key.ts";
import { json } from "../responses.ts";
import type { KeyContainer } from "./schemas.ts";

export function keyContainer(keys: readonly Key[]): Response {
  return json<KeyContainer>({
    keys: keys.map(({ id, base64, extension }) => ({
      key_ID: id,
      key: base64,
      key_extension: membersOf(extension),
    })),
  });
}

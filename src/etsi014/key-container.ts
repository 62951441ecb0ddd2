import { membersOf } from "../../core/etsi020/extensions.ts";
import type { KeyColumns } from "../../core/keys/key.ts";
import { json } from "../responses.ts";
import type { KeyContainer } from "./schemas.ts";

export function keyContainer({ ids, base64, extensions }: KeyColumns): Response {
  return json<KeyContainer>({
    keys: ids.map((id, i) => ({
      key_ID: id,
      key: base64[i] as string,
      key_extension: membersOf(extensions?.[i]),
    })),
  });
}

import { Pkcs11Token } from "./pkcs11/pkcs11-token.ts";
import type { Pkcs11Settings } from "./pkcs11/sessions.ts";
import { SoftwareToken } from "./software-token.ts";
import type { Token } from "./token.ts";

export type TokenSettings = Pkcs11Settings | { readonly softwareFile: string };

export function openToken(settings: TokenSettings): Token {
  return "softwareFile" in settings ? new SoftwareToken(settings.softwareFile) : new Pkcs11Token(settings);
}

const decoderOf = (encoding: string) => new TextDecoder(encoding, { fatal: true, ignoreBOM: false });
const UTF_8 = decoderOf("utf-8");

/**
 * Decodes a text file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark,
 * and with any line ending. Gives `undefined` for anything else, rather than guess a code page.
 */
export function decodeText(bytes: Uint8Array): string | undefined {
  const encoding = encodingOf(bytes);
  try {
    const text = (encoding === "utf-8" ? UTF_8 : decoderOf(encoding)).decode(bytes);
    if (text.includes("\0")) return undefined;
    return text.replace(/^\uFEFF+/, "").replace(/\r+\n?/g, "\n");
  } catch {
    return undefined;
  }
}

/** Without a mark, UTF-16 shows by the zero byte of its first character, which is ASCII here. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}

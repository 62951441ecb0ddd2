import { Buffer } from "node:buffer";
import { randomBytes, timingSafeEqual } from "node:crypto";
import * as z from "zod";

export function bytesSchema(minBytes: number, maxBytes = minBytes): z.ZodType<Uint8Array> {
  return z.custom<Uint8Array>(
    (value) => value instanceof Uint8Array && value.length >= minBytes && value.length <= maxBytes,
    `must be ${minBytes} to ${maxBytes} bytes`,
  );
}

/**
 * Copies into a buffer of its own. RPC sends the whole buffer behind a view,
 * so key is always copied out before it leaves an object.
 */
export function concat(parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

export function xor(data: Uint8Array, pad: Uint8Array): Uint8Array {
  if (data.length !== pad.length) throw new RangeError("a pad must be as long as its data");
  const result = new Uint8Array(data.length);
  for (let i = 0; i < data.length; i++) result[i] = (data[i] as number) ^ (pad[i] as number);
  return result;
}

export function equalInConstantTime(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && timingSafeEqual(a, b);
}

/** The same memory, with Buffer's methods. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function secureRandom(lengthBytes: number): Uint8Array {
  return new Uint8Array(randomBytes(lengthBytes));
}

/** A public name that will not repeat. */
export function randomId(): string {
  return randomBytes(8).toString("hex");
}

/** Bytes that are not what they claim to be. It is thrown inside the decoders, and caught at their edge. */
export class Malformed extends Error {}

/** Reads forward, and never past the end. */
export class ByteReader {
  readonly #bytes: Uint8Array;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  get isDone(): boolean {
    return this.#at === this.#bytes.length;
  }

  take(lengthBytes: number): Uint8Array {
    if (lengthBytes > this.#bytes.length - this.#at) throw new Malformed("it ends too soon");
    this.#at += lengthBytes;
    return this.#bytes.subarray(this.#at - lengthBytes, this.#at);
  }

  byte(): number {
    return this.take(1)[0] as number;
  }

  littleEndian(lengthBytes: number): bigint {
    return this.take(lengthBytes).reduceRight((sum, byte) => (sum << 8n) | BigInt(byte), 0n);
  }

  /** Seven bits a byte, lowest first, in its shortest form: protobuf's varint and Solana's compact-u16. */
  varint(bits: number): bigint {
    let value = 0n;
    for (let shift = 0; shift < bits; shift += 7) {
      const byte = this.byte();
      value |= BigInt(byte & 0x7f) << BigInt(shift);
      if (byte === 0 && shift > 0) throw new Malformed("a number is not in its shortest form");
      if (byte < 0x80 && value >> BigInt(bits) === 0n) return value;
      if (byte < 0x80) break;
    }
    throw new Malformed(`a number has more than ${bits} bits`);
  }
}

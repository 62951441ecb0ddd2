import * as z from "zod";
import { NEIGHBOUR_PATH } from "../../core/neighbour/protocol.ts";
import type { Contract } from "../contract.ts";

const cbor = z.string().meta({ format: "binary" });

export const contracts = {
  call: {
    name: "callNeighbour",
    method: "POST",
    path: `${NEIGHBOUR_PATH}/{method}`,
    access: "neighbour",
    summary: "A call from a neighbouring deployment: adverts, a shared link, or a relay",
    mediaType: "application/cbor",
    body: cbor,
    answer: cbor,
    refusals: { 400: "The body is too large" },
  },
} as const satisfies Record<string, Contract>;

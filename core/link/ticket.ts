/** What a link's two bridges tell each other, by way of their pools. None of it is secret. */
import * as z from "zod";
import {
  MAX_BLOCK_BYTES,
  MAX_DEVICE_KEY_ID_LENGTH,
  MAX_KEYS_PER_BLOCK,
  MAX_LISTED_FILES,
} from "../limits.ts";

const fileName = z.string().min(1).max(255);
const lengthBytes = z.int().min(1).max(MAX_BLOCK_BYTES);

/** Tells the second end's bridge where to find its copy of a block. */
export const ticketSchema = z.discriminatedUnion("source", [
  z.object({ source: z.literal("folder"), name: fileName, offset: z.int().min(0), lengthBytes }),
  z.object({
    source: z.literal("device"),
    keys: z
      .array(z.object({ id: z.string().min(1).max(MAX_DEVICE_KEY_ID_LENGTH), lengthBytes }))
      .max(MAX_KEYS_PER_BLOCK),
  }),
]);

export type Ticket = z.infer<typeof ticketSchema>;
export type FolderTicket = Extract<Ticket, { source: "folder" }>;
export type DeviceTicket = Extract<Ticket, { source: "device" }>;

/** The files that wait at the second end. The first end imports no others, so neither wastes key. */
export const listingSchema = z.object({
  id: z.string().max(64),
  files: z.array(z.object({ name: fileName, lengthBytes: z.int().min(0) })).max(MAX_LISTED_FILES),
});

export type Listing = z.infer<typeof listingSchema>;

export const setAsideCauseSchema = z.enum([
  "mismatch",
  "stuck",
  "repeating",
  "biased",
  "already_imported",
  "unavailable",
  "too_short",
]);

export type SetAsideCause = z.infer<typeof setAsideCauseSchema>;

export function ticketBytes(ticket: Ticket): number {
  if (ticket.source === "folder") return ticket.lengthBytes;
  return ticket.keys.reduce((sum, key) => sum + key.lengthBytes, 0);
}

/** Where a block came from, for an operator to read. */
export function describeTicket(ticket: Ticket): string {
  if (ticket.source === "device") return `${ticket.keys.length} keys from the device`;
  return `${ticket.name} at byte ${ticket.offset}`;
}

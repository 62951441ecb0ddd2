import * as z from "zod";

/** The journal of what belongs to no node. No node can have this name. */
export const DEPLOYMENT_JOURNAL = "";

/** Anyone can cause Seal's entries, so they must not be able to crowd out any others. */
export const SEAL_JOURNAL = "(seal)";

export const journalQuerySchema = z.object({
  node: z
    .string()
    .optional()
    .meta({ description: "Leave out for the deployment's own journal. Seal's is \"(seal)\"" }),
  after: z.coerce.number().int().min(0).default(0),
  limit: z.coerce.number().int().min(1).max(1000).default(100),
});

export const headSchema = z.object({ sequence: z.int().min(0), hash: z.string().regex(/^[0-9a-f]{64}$/) });

/** A record keeps the order of an entry's fields, which its hash covers. */
export const lineSchema = headSchema.extend({
  entry: z
    .record(z.string(), z.unknown())
    .meta({ description: "It has `at`, in Unix milliseconds, and `type`" }),
});

const extent = {
  start: headSchema.meta({ description: "The last entry that retention has removed" }),
  head: headSchema,
};

export const journalPageSchema = z
  .object({ lines: z.array(lineSchema), ...extent })
  .meta({ id: "JournalPage" });

export const journalsSchema = z
  .object({ retention_days: z.int(), journals: z.array(z.object({ node: z.string(), ...extent })) })
  .meta({ id: "Journals" });

export type JournalHead = z.infer<typeof headSchema>;
export type JournalLine = z.infer<typeof lineSchema>;
export type JournalPage = z.infer<typeof journalPageSchema>;
export type Journals = z.infer<typeof journalsSchema>;

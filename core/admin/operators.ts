/** Operators' named tokens. */
import * as z from "zod";

export const OPERATOR_TOKEN_PREFIX = "khop_";

/** The holder of the token whose hash is the Worker secret. It cannot be revoked, only replaced. */
export const ROOT_OPERATOR = "admin";

export const operatorSchema = z
  .strictObject({
    name: z.string().regex(/^\w[\w.@-]{0,63}$/, "must be 1 to 64 letters, digits, dots, dashes or @"),
    role: z.enum(["read", "full"], 'must be "read" or "full"'),
  })
  .meta({ id: "Operator" });

export const listedOperatorSchema = operatorSchema.extend({ created_at: z.int(), created_by: z.string() });

export const newTokenSchema = operatorSchema.extend({
  token: z.string().meta({ description: "Shown this once. Only its hash is stored" }),
});

export type Operator = z.infer<typeof operatorSchema>;
export type ListedOperator = z.infer<typeof listedOperatorSchema>;

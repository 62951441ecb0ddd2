import * as z from "zod";

/** Who may call a route. "certificate" is any trusted one, whether or not it names anybody. */
export type Access =
  "anyone" | "certificate" | "sae" | "bridge" | "neighbour" | "peer" | "signer" | "operator";

/** One route's promise to its callers. It drives the router, the gate and the OpenAPI file. */
export interface Contract<Who extends Access = Access> {
  readonly name: string;
  readonly method: "GET" | "POST" | "PATCH" | "DELETE" | "OPTIONS";
  /** With `{parameters}`, as OpenAPI writes them. */
  readonly path: string;
  readonly access: Who;
  readonly summary: string;
  /** Whether a read-only operator may call it. By default, if it is a GET. */
  readonly onlyReads?: boolean;
  readonly query?: z.ZodObject;
  /** Of the body and the answer, if they are not JSON. */
  readonly mediaType?: string;
  readonly body?: z.ZodType;
  readonly bodyOptional?: boolean;
  /** Left out for a WebSocket. */
  readonly answer?: z.ZodType;
  /** What a 202 means, if the route can give one. */
  readonly accepted?: string;
  /** Statuses beyond those that the gate can give. */
  readonly refusals?: Readonly<Record<number, string>>;
}

export const errorSchema = z
  .object({
    message: z.string(),
    details: z.array(z.record(z.string(), z.unknown())).optional(),
  })
  .meta({ id: "Error" });

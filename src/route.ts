import type { Refusal } from "../core/refusal.ts";
import type { Env } from "../durable-objects/env.ts";
import type { Access, Contract } from "./contract.ts";
import type { Admission } from "./gate.ts";

/** A request that the gate has let through. */
export type Call<Who extends Access> = Admission[Who] & {
  readonly env: Env;
  readonly request: Request;
  /** The path's parameters, decoded once. */
  readonly params: Readonly<Record<string, string | undefined>>;
};

export interface Route<Who extends Access = Access> {
  readonly contract: Contract<Who>;
  /** Other paths that real clients use, in the router's own syntax. */
  readonly aliases?: readonly string[];
  handle(call: Call<Who>): Promise<Response | Refusal> | Response | Refusal;
  /** For an API that has its own form of errors. */
  render?(refusal: Refusal, access: Access): Response;
}

export function withRefusals(render: NonNullable<Route["render"]>, routes: readonly Route[]): Route[] {
  return routes.map((plain) => ({ ...plain, render }));
}

export function route<Who extends Access>(
  contract: Contract<Who>,
  handle: Route<Who>["handle"],
  aliases?: string[],
): Route {
  return { contract, handle, aliases };
}

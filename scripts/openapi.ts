/** Writes openapi/keyhop.json from the routes' contracts. With --check, fails if the file differs. */

import { OpenAPIRegistry, OpenApiGeneratorV31, type RouteConfig } from "@asteasolutions/zod-to-openapi";
import * as z from "zod";
import manifest from "../package.json" with { type: "json" };
import { type Contract, errorSchema } from "../src/contract.ts";
import { CONTRACTS, ERROR_SCHEMAS } from "../src/contracts.ts";
import { writeGenerated } from "./generated.ts";

const TOKENS: Record<string, string> = { operator: "operatorToken", signer: "signerToken" };

const content = (
  schema: z.ZodType,
  mediaType = "application/json",
): Record<string, { schema: z.ZodType }> => ({
  [mediaType]: { schema },
});

function operation(tag: string, contract: Contract): RouteConfig {
  const { name, method, path, access, summary, query, body, answer } = contract;
  const parameters = [...path.matchAll(/\{(\w+)\}/g)].map(([, parameter]) => [parameter, z.string()]);
  const gate =
    access === "anyone"
      ? {}
      : { 401: "The caller is not known, or may not do this", 425: "Sent as TLS early data" };
  const needsFull = access === "operator" && !(contract.onlyReads ?? method === "GET");
  const refusals = Object.entries({
    ...gate,
    ...(needsFull && { 403: "The token is read-only" }),
    503: "A fault on the server",
    ...contract.refusals,
  });
  return {
    operationId: name,
    method: method.toLowerCase() as RouteConfig["method"],
    path,
    summary,
    tags: [tag],
    security: access === "anyone" ? [] : [{ [TOKENS[access] ?? "clientCertificate"]: [] }],
    request: {
      params: z.object(Object.fromEntries(parameters)),
      query,
      body: body && { required: !contract.bodyOptional, content: content(body, contract.mediaType) },
    },
    responses: {
      ...(answer
        ? {
            200: {
              description: "Done",
              content: answer instanceof z.ZodVoid ? undefined : content(answer, contract.mediaType),
            },
          }
        : { 101: { description: "Upgraded" } }),
      ...(contract.accepted && { 202: { description: contract.accepted } }),
      ...Object.fromEntries(
        refusals.map(([status, description]) => [
          status,
          { description, content: content(ERROR_SCHEMAS[tag] ?? errorSchema) },
        ]),
      ),
    },
  };
}

const registry = new OpenAPIRegistry();
for (const name of Object.values(TOKENS))
  registry.registerComponent("securitySchemes", name, { type: "http", scheme: "bearer" });
// The library's types lack this scheme, which OpenAPI 3.1 has.
registry.registerComponent("securitySchemes", "clientCertificate", { type: "mutualTLS" as "http" });
for (const [tag, contracts] of Object.entries(CONTRACTS)) {
  for (const contract of contracts) registry.registerPath(operation(tag, contract));
}

const document = new OpenApiGeneratorV31(registry.definitions).generateDocument({
  openapi: "3.1.0",
  info: { title: "Keyhop", version: manifest.version, description: manifest.description },
});
writeGenerated("openapi/keyhop.json", document, "openapi");

import { type Child, h } from "../dom.ts";
import { badge, card, note, search } from "../parts.ts";
import { api } from "../session.ts";
import type { View } from "../view.ts";

interface Schema {
  readonly $ref?: string;
  readonly type?: string | string[];
  readonly description?: string;
  readonly enum?: unknown[];
  readonly items?: Schema;
  readonly properties?: Record<string, Schema>;
  readonly required?: string[];
  readonly anyOf?: Schema[];
  readonly oneOf?: Schema[];
  readonly allOf?: Schema[];
}

type Content = { readonly description?: string; readonly content?: Record<string, { schema: Schema }> };

interface Operation {
  readonly summary: string;
  readonly tags: string[];
  readonly security: Record<string, unknown>[];
  readonly parameters?: { name: string; in: string; required?: boolean; schema: Schema }[];
  readonly requestBody?: Content;
  readonly responses: Record<string, Content>;
}

interface Reference {
  readonly paths: Record<string, Record<string, Operation>>;
  readonly components: { schemas: Record<string, Schema> };
}

const CALLERS: Record<string, string> = {
  operatorToken: "an operator's token",
  signerToken: "a paired client's token",
  clientCertificate: "a client certificate",
};

let reference: Reference;
let filter = "";

export const apiView: View = {
  title: "API",

  async load() {
    reference ??= await api<Reference>("/openapi.json");
  },

  render({ draw }) {
    const routes = Object.entries(reference.paths)
      .flatMap(([path, methods]) =>
        Object.entries(methods).map(([method, operation]) => ({ path, method, operation })),
      )
      .filter(({ path, operation }) =>
        `${path} ${operation.summary}`.toLowerCase().includes(filter.toLowerCase()),
      );
    const finder = search("Find", filter, (text) => {
      filter = text;
      draw();
    });
    return [
      card(
        "Reference",
        finder,
        note(["For tools, the same is in ", h("a", { href: "/openapi.json" }, "openapi.json"), "."]),
      ),
      [...new Set(routes.flatMap(({ operation }) => operation.tags))].map((tag) =>
        card(
          tag,
          null,
          routes
            .filter(({ operation }) => operation.tags.includes(tag))
            .map(({ path, method, operation }) =>
              h(
                "details",
                { class: "route", "data-key": method + path },
                h(
                  "summary",
                  {},
                  badge("quiet", method.toUpperCase()),
                  " ",
                  h("code", {}, path),
                  " ",
                  h("span", { class: "note" }, operation.summary),
                ),
                described(operation),
              ),
            ),
        ),
      ),
    ];
  },
};

function described({ security, parameters = [], requestBody, responses }: Operation): Child {
  const bodyOf = ({ content = {} }: Content): Child =>
    Object.values(content).map(({ schema }) => fields(schema));
  const caller = CALLERS[Object.keys(security[0] ?? {})[0] ?? ""];
  return [
    caller && h("p", {}, `It takes ${caller}.`),
    parameters.length > 0 && [
      h("h3", {}, "Parameters"),
      h(
        "ul",
        {},
        parameters.map(({ name, required, schema }) => field(name, schema, required)),
      ),
    ],
    requestBody && [h("h3", {}, "Body"), bodyOf(requestBody)],
    h("h3", {}, "Answers"),
    h(
      "ul",
      {},
      Object.entries(responses).map(([code, response]) =>
        h("li", {}, h("code", {}, code), ` ${response.description}`, code === "200" && bodyOf(response)),
      ),
    ),
  ];
}

function resolved(schema: Schema): Schema {
  return (schema.$ref && reference.components.schemas[schema.$ref.split("/").at(-1) ?? ""]) || schema;
}

function typeOf(given: Schema): string {
  const { type = "value", items, enum: values, anyOf, oneOf = anyOf } = resolved(given);
  if (values) return values.map((value) => JSON.stringify(value)).join(" | ");
  if (oneOf) return [...new Set(oneOf.map(typeOf))].join(" | ");
  return items ? `list of ${typeOf(items)}` : [type].flat().join(" | ");
}

function fields(given: Schema): Child {
  const { properties, required, items, anyOf, oneOf = anyOf, allOf = oneOf } = resolved(given);
  if (properties)
    return h(
      "ul",
      {},
      Object.entries(properties).map(([name, schema]) => field(name, schema, required?.includes(name))),
    );
  return items ? fields(items) : allOf?.map(fields);
}

function field(name: string, schema: Schema, isRequired?: boolean): HTMLElement {
  const { description } = resolved(schema);
  return h(
    "li",
    {},
    h("code", {}, name),
    h("span", { class: "note" }, ` ${typeOf(schema)}${isRequired ? "" : ", optional"}`),
    description && ` ${description}`,
    fields(schema),
  );
}

import type * as z from "zod";
import { keyPath } from "../../core/config/problems.ts";
import type { placeSchema } from "../../core/network/schema.ts";
import { type Refusal, refuse } from "../../core/refusal.ts";
import type { Store } from "../storage/store.ts";

export const PLACES_TABLE = "CREATE TABLE places (node TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;";

export type Place = z.infer<typeof placeSchema>;

/**
 * Every node that the deployment has ever had. In another jurisdiction a name stands for another, empty
 * object, so a node's never changes, even if it is removed and comes back.
 */
export class Places {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  all(): Map<string, Place> {
    const rows = this.#store.rows<{ node: string; json: string }>("SELECT * FROM places");
    return new Map(rows.map(({ node, json }) => [node, JSON.parse(json)]));
  }

  refusalOf(nodes: Readonly<Record<string, Place>>): Refusal | undefined {
    for (const [node, { jurisdiction }] of this.all()) {
      if (!Object.hasOwn(nodes, node) || nodes[node]?.jurisdiction === jurisdiction) continue;
      const where = jurisdiction ? `the jurisdiction "${jurisdiction}"` : "no jurisdiction";
      return refuse(
        "bad_request",
        `${keyPath(["nodes", node, "jurisdiction"])}: this node's objects were made in ${where}, and cannot move; give the node a new name`,
      );
    }
    return undefined;
  }

  note(nodes: Readonly<Record<string, Place>>): void {
    for (const [node, { location_hint, jurisdiction }] of Object.entries(nodes)) {
      this.#store.run(
        "INSERT INTO places VALUES (?, ?) ON CONFLICT DO UPDATE SET json = excluded.json WHERE json != excluded.json",
        node,
        JSON.stringify({ location_hint, jurisdiction }),
      );
    }
  }
}

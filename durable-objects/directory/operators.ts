import { type ListedOperator, ROOT_OPERATOR } from "../../core/admin/operators.ts";
import { MAX_OPERATORS } from "../../core/limits.ts";
import { quote, type Refusal, refuse } from "../../core/refusal.ts";
import type { Books } from "../storage/books.ts";

export const OPERATORS_TABLE = `CREATE TABLE operators (
  name TEXT PRIMARY KEY, role TEXT NOT NULL, token_hash TEXT NOT NULL, created_at INTEGER NOT NULL, created_by TEXT NOT NULL
) WITHOUT ROWID;`;

export type StoredOperator = ListedOperator & { token_hash: string };

/** Who may operate the deployment, beside the holder of its first token. */
export class Operators {
  readonly #books: Books;

  constructor(books: Books) {
    this.#books = books;
  }

  all(): StoredOperator[] {
    return this.#books.store.rows<StoredOperator>("SELECT * FROM operators ORDER BY name");
  }

  add({ name, role, token_hash, created_at, created_by }: StoredOperator): Refusal | undefined {
    const { store, ledger } = this.#books;
    const all = this.all();
    if (name === ROOT_OPERATOR || all.some((other) => other.name === name))
      return refuse(
        "conflict",
        `an operator is already called ${quote(name)}; revoke that token, or choose another name`,
      );
    if (all.length >= MAX_OPERATORS)
      return refuse("conflict", `there are already ${MAX_OPERATORS} tokens; revoke one`);
    store.commit(() => {
      store.run(
        "INSERT INTO operators VALUES (?, ?, ?, ?, ?)",
        name,
        role,
        token_hash,
        created_at,
        created_by,
      );
      ledger.record({ type: "token_created", name, role, operator: created_by });
    });
    return undefined;
  }

  remove(name: string, operator: string): Refusal | undefined {
    const { store, ledger } = this.#books;
    if (name === ROOT_OPERATOR)
      return refuse("bad_request", "to revoke that token, replace the Worker secret ADMIN_TOKEN_SHA256");
    return store.commit(() => {
      if (store.rows("DELETE FROM operators WHERE name = ? RETURNING name", name).length === 0)
        return refuse("not_found", `no token is called ${quote(name)}`);
      ledger.record({ type: "token_revoked", name, operator });
      return undefined;
    });
  }
}

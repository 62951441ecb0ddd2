import { closeSync, openSync } from "node:fs";
import { DatabaseSync, type SQLInputValue, type StatementSync } from "node:sqlite";
import { messageOf } from "../../core/refusal.ts";
import { OperatorError } from "../files.ts";

/** A durable SQLite file with a versioned format. */
export class Database {
  readonly #db: DatabaseSync;
  readonly #statements = new Map<string, StatementSync>();

  /** `migrations[n]` takes the format from version n to n + 1. */
  constructor(path: string, migrations: readonly string[]) {
    try {
      closeSync(openSync(path, "a", 0o600));
      this.#db = new DatabaseSync(path, { timeout: 10_000 });
      this.#db.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA temp_store = MEMORY");
    } catch (error) {
      throw new OperatorError(
        `${path}: it cannot be opened (${messageOf(error)}); if it is damaged, move it away`,
      );
    }
    this.commit(() => {
      const format = this.row<{ user_version: number }>("PRAGMA user_version")?.user_version ?? 0;
      if (format > migrations.length)
        throw new OperatorError(`${path}: its format ${format} needs a later Keyhop`);
      for (const migration of migrations.slice(format)) this.#db.exec(migration);
      this.#db.exec(`PRAGMA user_version = ${migrations.length}`);
    });
  }

  row<Row>(sql: string, ...values: SQLInputValue[]): Row | undefined {
    return this.#prepared(sql).get(...values) as Row | undefined;
  }

  rows<Row>(sql: string, ...values: SQLInputValue[]): Row[] {
    return this.#prepared(sql).all(...values) as Row[];
  }

  run(sql: string, ...values: SQLInputValue[]): void {
    this.#prepared(sql).run(...values);
  }

  commit<T>(change: () => T): T {
    if (this.#db.isTransaction) return change();
    this.#db.exec("BEGIN IMMEDIATE");
    try {
      const result = change();
      this.#db.exec("COMMIT");
      return result;
    } catch (error) {
      if (this.#db.isTransaction) this.#db.exec("ROLLBACK");
      throw error;
    }
  }

  close(): void {
    this.#db.close();
  }

  #prepared(sql: string): StatementSync {
    const statement = this.#statements.get(sql) ?? this.#db.prepare(sql);
    this.#statements.set(sql, statement);
    return statement;
  }
}

import { RefusalError, refuse } from "../../core/refusal.ts";

/** One small JSON value, held in memory and in a row. */
export interface Cell<T> {
  readonly value: T;
  set(value: T): void;
  /** Sets some fields of an object. */
  update(fields: Partial<T>): void;
}

/** An object's SQLite storage: its versioned tables, its cells and its transactions. */
export class Store {
  readonly #storage: DurableObjectStorage;
  readonly #cells = new Map<string, unknown>();
  #afterCommit: (() => void)[] | undefined;

  /**
   * `migrations[n]` takes the format from version n to n + 1. A released one never changes:
   * a new format is a new entry.
   */
  constructor(storage: DurableObjectStorage, migrations: readonly string[]) {
    this.#storage = storage;
    this.run("CREATE TABLE IF NOT EXISTS cells (name TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID");
    const format = this.cell("format", 0);
    if (format.value > migrations.length) {
      throw new RefusalError(
        refuse("misconfigured", `an object's storage has format ${format.value}, which needs a later Keyhop`),
      );
    }
    if (format.value === migrations.length) return;
    this.commit(() => {
      for (const migration of migrations.slice(format.value)) this.run(migration);
      format.set(migrations.length);
    });
  }

  static isBlank(storage: DurableObjectStorage): boolean {
    return storage.sql.exec("SELECT 1 FROM sqlite_master WHERE name = 'cells'").toArray().length === 0;
  }

  rows<Row extends Record<string, SqlStorageValue>>(query: string, ...values: unknown[]): Row[] {
    return this.#storage.sql.exec<Row>(query, ...values).toArray();
  }

  run(query: string, ...values: unknown[]): void {
    this.#storage.sql.exec(query, ...values);
  }

  cell<T>(name: string, initial: T): Cell<T> {
    const read = (): T => {
      if (!this.#cells.has(name)) {
        const [row] = this.rows<{ json: string }>("SELECT json FROM cells WHERE name = ?", name);
        this.#cells.set(name, row ? JSON.parse(row.json) : initial);
      }
      return this.#cells.get(name) as T;
    };
    const set = (value: T): void => {
      this.run("INSERT OR REPLACE INTO cells VALUES (?, ?)", name, JSON.stringify(value));
      this.#cells.set(name, value);
    };
    return {
      get value(): T {
        return read();
      },
      set,
      update: (fields) => set({ ...read(), ...fields }),
    };
  }

  /** All of `change` is stored or none of it, in the cells too. */
  commit<T>(change: () => T): T {
    if (this.#afterCommit) return change();
    const followUps: (() => void)[] = [];
    this.#afterCommit = followUps;
    let result: T;
    try {
      result = this.#storage.transactionSync(change);
    } catch (error) {
      this.#cells.clear();
      throw error;
    } finally {
      this.#afterCommit = undefined;
    }
    for (const followUp of followUps) followUp();
    return result;
  }

  /** Runs `action` once the open transaction has succeeded, or now if there is none. */
  whenCommitted(action: () => void): void {
    if (this.#afterCommit) this.#afterCommit.push(action);
    else action();
  }
}

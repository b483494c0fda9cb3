import type { Database, Statement } from "better-sqlite3";
import { storageError } from "./database.js";

/** How each field of a record is kept. Its column has the same name in snake case. */
export type Columns<R> = { readonly [Field in keyof R]-?: "plain" | "json" | "boolean" };

/** Records with an `id`, kept in the order in which they were first put. */
export class Table<R extends { readonly id: string }> {
  readonly #db: Database;
  readonly #fields: [keyof R & string, Columns<R>[keyof R]][];
  readonly #select: string;
  readonly #queries = new Map<string, Statement>();
  readonly #update: Statement;
  readonly #insert: Statement;
  readonly #changing: boolean[];

  /** `keys` never change. Setting one, even to its own value, makes SQLite rewrite indexes and scan for references. */
  constructor(
    db: Database,
    readonly name: string,
    columns: Columns<R>,
    keys: readonly (keyof R)[],
  ) {
    this.#db = db;
    this.#fields = Object.entries(columns) as [keyof R & string, Columns<R>[keyof R]][];
    const names = this.#fields.map(([field]) => field.replace(/[A-Z]/g, "_$&").toLowerCase());
    this.#select = `SELECT ${names.join(", ")} FROM ${name}`;
    this.#insert = db.prepare(`INSERT INTO ${name} (${names.join(", ")}) VALUES (${names.map(() => "?").join(", ")})`);
    this.#changing = this.#fields.map(([field]) => !keys.includes(field));
    const assignments = names.filter((_, index) => this.#changing[index]).map((column) => `${column} = ?`);
    this.#update = db.prepare(`UPDATE ${name} SET ${assignments.join(", ")} WHERE id = ?`);
  }

  /** For a record that is known to be new. */
  add(record: R): void {
    this.#insert.run(this.#toRow(record));
  }

  put(record: R): void {
    const values = this.#toRow(record);
    const changes = values.filter((_, index) => this.#changing[index]);
    if (this.#update.run(changes, record.id).changes === 0) this.#insert.run(values);
  }

  remove(id: string): void {
    this.#db.prepare(`DELETE FROM ${this.name} WHERE id = ?`).run(id);
  }

  get(id: string): R | undefined {
    return this.where("id = ?", id)[0];
  }

  /** `clause` is SQL of ours. Whatever came from outside goes in `values`. */
  where(clause: string, ...values: unknown[]): R[] {
    const query = this.#queries.get(clause) ?? this.#db.prepare(`${this.#select} WHERE ${clause}`).raw();
    this.#queries.set(clause, query);
    try {
      return (query.all(values) as unknown[][]).map((row) => this.#toRecord(row));
    } catch (error) {
      throw storageError(error, `read its ${this.name}`);
    }
  }

  #toRow(record: R): unknown[] {
    return this.#fields.map(([field, kind]) => {
      const value = record[field];
      if (value === null || kind === "plain") return value;
      return kind === "json" ? JSON.stringify(value) : Number(value);
    });
  }

  #toRecord(row: readonly unknown[]): R {
    const entries = this.#fields.map(([field, kind], index) => {
      const value = row[index];
      if (value === null || kind === "plain") return [field, value];
      return [field, kind === "json" ? JSON.parse(value as string) : value === 1];
    });
    return Object.fromEntries(entries);
  }
}

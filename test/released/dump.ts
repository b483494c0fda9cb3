import Database from "better-sqlite3";

/** A database as SQL that makes it again. The triggers come last, so that they do not act on the rows. */
export function dump(path: string) {
  const db = new Database(path, { readonly: true });
  const settings = ["auto_vacuum", "application_id", "user_version"].map(
    (name) => `PRAGMA ${name} = ${db.pragma(name, { simple: true })}`,
  );
  const schema = db.prepare(
    "SELECT type, name, sql FROM sqlite_schema WHERE sql NOTNULL ORDER BY type != 'table', rowid",
  );
  const statements = schema.all().flatMap(({ type, name, sql }) => {
    if (type !== "table") return sql;
    const values = db.pragma(`table_info(${name})`).map((column) => `quote("${column.name}")`);
    const rows = db.prepare(`SELECT ${values} FROM ${name}`).raw().all();
    return [sql, ...rows.map((row) => `INSERT INTO ${name} VALUES (${row.join(", ")})`)];
  });
  db.close();
  return `${[...settings, "BEGIN", ...statements, "COMMIT"].join(";\n")};\n`;
}

/** Root has recorded it, and its tasks become those of whoever runs the tests. */
export function undump(sql: string, path: string) {
  const db = new Database(path);
  db.exec(sql.replaceAll("'uid:0'", `'uid:${process.getuid()}'`));
  db.close();
}

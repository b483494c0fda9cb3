import { createRequire } from "node:module";
import type Database from "better-sqlite3";
import { causeOf, QrmiError } from "../core/errors.js";
import { builtFor, SET_UP } from "./package.js";

/** Only a service needs SQLite, so an installation may lack it. Its addon serves one major version of Node. */
export function loadSqlite(): typeof Database {
  try {
    const Sqlite: typeof Database = createRequire(import.meta.url)("better-sqlite3");
    new Sqlite(":memory:").close();
    return Sqlite;
  } catch (error) {
    throw new QrmiError("storage_failed", `the service needs SQLite, which ${trouble(causeOf(error))}`);
  }
}

function trouble(cause: string): string {
  if (/Cannot find module|Could not locate the bindings/.test(cause))
    return `is not built: npm ran no scripts, or found no compiler. Install g++ and make, and ${SET_UP}.`;
  if (!/NODE_MODULE_VERSION|undefined symbol|self-register/.test(cause))
    return `does not load here: ${cause.split("\n")[0]}. To build it anew, ${SET_UP}.`;
  const other = builtFor();
  return `was built for another Node than ${process.version}. ${other ? `Use ${other}, or` : "To build it anew,"} ${SET_UP}.`;
}

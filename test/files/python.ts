import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { PYTHON } from "../support/processes.js";
import type { Outcome } from "./ways.js";

/** Python knows no letter but ASCII's here, unless a file's reader says so itself. */
const ASCII_LOCALE = { LC_ALL: "C", PYTHONUTF8: "0", PYTHONCOERCECLOCALE: "0" };

/** `kind` names a function of read.py. */
export function readInPython(files: (readonly [kind: string, path: string])[]): Outcome[] {
  const options = { input: JSON.stringify(files), env: ASCII_LOCALE, maxBuffer: 1 << 30 };
  return JSON.parse(String(execFileSync(PYTHON, [join(import.meta.dirname, "read.py")], options)));
}

/** A path that looks right to whoever typed it, and names no file. */
import { existsSync, readdirSync } from "node:fs";
import { basename, dirname, join } from "node:path";

/** The one existing path whose every part has the same `form` as that of `path`. */
function alike(path: string, form: (name: string) => string): string | undefined {
  if (existsSync(path)) return path;
  const folder = dirname(path) === path || path.length > 4096 ? undefined : alike(dirname(path), form);
  if (folder === undefined) return undefined;
  if (existsSync(join(folder, basename(path)))) return join(folder, basename(path));
  try {
    const [only, other] = readdirSync(folder).filter((name) => form(name) === form(basename(path)));
    return only !== undefined && other === undefined ? join(folder, only) : undefined;
  } catch {
    return undefined;
  }
}

/** A Mac stores an accent apart from its letter, and a keyboard gives the two as one. No eye can tell them apart. */
export function asStored(path: string): string {
  return (/[^\0-\x7f]/.test(path) && alike(path, (name) => name.normalize())) || path;
}

/** A sentence to append to "no such file", or nothing. */
export function lookalikeAdvice(path: string): string {
  if (path.includes("\ufffd")) return " Its name is not UTF-8. Rename it.";
  const meant = alike(path, (name) => name.normalize("NFKC").trim().toLowerCase());
  return meant === undefined || meant === path ? "" : ` Did you mean ${JSON.stringify(meant)}?`;
}

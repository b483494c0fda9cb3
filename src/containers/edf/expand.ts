/** ${NAME}, ${NAME:-default}, $NAME and $$ in the values of an environment definition file. */
import { QrmiError } from "../../core/errors.js";

/** A value as it was written, and where: "qiskit.toml:4". */
export interface Text {
  readonly value: string;
  readonly origin: string;
}

export type Lookup = (name: string) => string | undefined;

type Part = string | { readonly name: string; readonly fallback?: readonly Part[] };

const MOST_NESTED = 16;

/** Earlier sets beat later ones. */
export function lookupIn(...sets: readonly Readonly<Record<string, string | undefined>>[]): Lookup {
  return (name) => sets.find((set) => Object.hasOwn(set, name) && set[name] !== undefined)?.[name];
}

export function checkSyntax(text: Text): Text {
  partsOf(text);
  return text;
}

export function hasVariables(text: Text): boolean {
  return partsOf(text).some((part) => typeof part !== "string");
}

/** What a variable holds is not expanded again. */
export function expand(text: Text, lookup: Lookup): string {
  const fill = (part: Part): string => {
    if (typeof part === "string") return part;
    const value = lookup(part.name);
    if (part.fallback) return value || part.fallback.map(fill).join("");
    if (value !== undefined) return value;
    const advice = `Write \${${part.name}:-} if it may be missing, or $$ for a plain dollar sign.`;
    throw new QrmiError("invalid_input", `${text.origin}: the variable ${part.name} is not set. ${advice}`);
  };
  return partsOf(text).map(fill).join("");
}

/** The text that expands to `value`. */
export function escaped(value: string): string {
  return value.replace(/\$/g, "$$$$");
}

function partsOf({ value, origin }: Text): Part[] {
  // The first published examples write $$${NAME} for $${NAME}.
  const token = /(\$\$\$(?=\{)|\$\$)|\$\{([A-Za-z_]\w*)(\}|:-)|\$([A-Za-z_]\w*)|(\$\{)|[^$}]+|[$}]/y;
  const malformed = (): QrmiError =>
    new QrmiError(
      "invalid_input",
      `${origin}: a \${ here is not of the form \${NAME} or \${NAME:-default}. Write $\${ to keep it as it is.`,
    );
  const read = (depth: number): Part[] => {
    const parts: Part[] = [];
    for (let found = token.exec(value); found; found = token.exec(value)) {
      const [whole, dollars, braced, closer, bare, stray] = found;
      if (stray || depth > MOST_NESTED) throw malformed();
      if (whole === "}" && depth > 0) return parts;
      if (braced) parts.push(closer === "}" ? { name: braced } : { name: braced, fallback: read(depth + 1) });
      else parts.push(bare ? { name: bare } : dollars ? "$" : whole);
    }
    if (depth > 0) throw malformed();
    return parts;
  };
  return read(0);
}

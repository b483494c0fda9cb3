/** Where a spreadsheet would begin a formula. Some trim a cell first, and some also end one at ";" or a tab. */
const FORMULA = /(^|[;\t\r\n])(?=[ "]*[=+@-])/g;
const NEGATIVE_NUMBER = /^-\d+(\.\d+)?(e[+-]?\d+)?$/i;

/** RFC 4180. A cell that a spreadsheet would run as a formula is kept as text, by an apostrophe. */
export function csv(rows: readonly (readonly (string | number | null | undefined)[])[]): string {
  const cell = (value: string | number | null | undefined): string => {
    if (typeof value !== "string") return String(value ?? "");
    const text = NEGATIVE_NUMBER.test(value) ? value : value.replace(FORMULA, "$1'").replace(/^[\t\r\n]/, "'$&");
    return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  return rows.map((row) => row.map(cell).join(",")).join("\n");
}

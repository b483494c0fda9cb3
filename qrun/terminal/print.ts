import { asNotice, harmless, harmlessJson, oneLine } from "../../src/core/harmless.js";

export interface JsonOption {
  readonly json?: boolean;
}

export function print(text: string): void {
  process.stdout.write(`${harmless(text)}\n`);
}

export function printJson(value: unknown): void {
  process.stdout.write(`${harmlessJson(JSON.stringify(value, null, 2))}\n`);
}

/** A piece of a program's output. A file or a pipe gets it as it is, and a terminal without its colours and bars. */
export function printRaw(text: string): void {
  const plain = (): string => harmless(text.replace(/\p{Cc}\[[\d;]*[mK]/gu, "").replace(/\r+\n?/g, "\n"));
  process.stdout.write(process.stdout.isTTY ? plain() : text);
}

export function notice(text: string): void {
  process.stderr.write(asNotice(text));
}

/** Columns two spaces apart. Those whose index is in `right` are aligned to the right. */
export function table(rows: readonly (readonly (string | number)[])[], right: readonly number[] = []): string {
  const cells = rows.map((row) => row.map((cell) => oneLine(String(cell))));
  const widths = (cells[0] ?? []).map((_, column) =>
    cells.reduce((width, row) => Math.max(width, row[column]?.length ?? 0), 0),
  );
  const pad = (cell: string, column: number): string =>
    right.includes(column) ? cell.padStart(widths[column] ?? 0) : cell.padEnd(widths[column] ?? 0);
  return cells.map((row) => row.map(pad).join("  ").trimEnd()).join("\n");
}

export function duration(seconds: number): string {
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`;
  return seconds < 120 ? `${seconds.toFixed(1)} s` : `${Math.round(seconds / 60)} min`;
}

export function size(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${(bytes / 1000 ** power).toFixed(power > 0 ? 1 : 0)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function localTime(iso: string): string {
  // Sweden writes local time as 2026-01-31 14:05:09.
  return new Date(iso).toLocaleString("sv");
}

export interface Problem {
  /**
   * An "error" keeps the whole file from being used. With "unusable", one resource cannot work until it is mended, and
   * the service runs the others meanwhile.
   */
  readonly level: "error" | "unusable" | "warning";
  readonly file: string;
  readonly line: number | null;
  /** The resource that it is about, where that is known. */
  readonly resource: string | null;
  readonly message: string;
}

export type Report = (level: Problem["level"], line: number | null, message: string, resource?: string) => void;

export function describeProblem({ level, file, line, message }: Problem): string {
  return `${file}${line === null ? "" : `:${line}`}: ${level === "warning" ? "warning: " : ""}${message}`;
}

/** A group of benchmarks is a file in `groups/`. */
import { readdirSync } from "node:fs";
import { join } from "node:path";
import type { Row } from "./row.js";

export interface Group {
  run(): Promise<Row[]>;
  /** Why it cannot run on this machine. */
  obstacle?(): string | undefined;
}

export const GROUPS = readdirSync(join(import.meta.dirname, "groups")).map((file) => file.replace(/\.ts$/, ""));

/** Where their figures stand. */
export const [PAGE, CHART] = ["md", "svg"].map((kind) => join(import.meta.dirname, `../../docs/performance.${kind}`));

export function loadGroup(name: string): Promise<Group> {
  return import(`./groups/${name}.ts`);
}

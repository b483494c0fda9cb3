/** The manual's pages and code blocks. A test that takes a block with `example` counts as running it. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PACKAGE_ROOT } from "../../src/host/package.js";

export const PAGES = ["README.md", ...readdirSync(join(PACKAGE_ROOT, "docs")).filter((name) => name.endsWith(".md"))];

export const pathOf = (page: string) => join(PACKAGE_ROOT, page === "README.md" ? "" : "docs", page);
export const textOf = (page: string) => readFileSync(pathOf(page), "utf8");

const FENCE = /^( *)```(\w*)\n(.*?)^\1```$/gms;

export function blocksOf(page: string) {
  return [...textOf(page).matchAll(FENCE)].map(([, indent, language, text]) => ({
    language,
    text: text.replace(new RegExp(`^${indent}`, "gm"), ""),
  }));
}

export const proseOf = (page: string) => textOf(page).replace(FENCE, "");

/** The page's one block that holds `snippet`. `changes` puts a test's own hosts and paths in the place of the manual's. */
export function example(page: string, snippet: string, changes: Record<string, string> = {}) {
  const found = blocksOf(page).filter(({ text }) => text.includes(snippet));
  if (found.length !== 1) throw new Error(`${page} has ${found.length} blocks with "${snippet}", and should have one`);
  return Object.entries(changes).reduce((text, [from, to]) => {
    if (!text.includes(from)) throw new Error(`the block of ${page} with "${snippet}" lacks "${from}"`);
    return text.replaceAll(from, () => to);
  }, found[0].text);
}

/** A `console` block's commands, and what they print. */
export function transcript(block: string) {
  const lines = block.split(/(?<=\n)/);
  const commands = lines.filter((line) => line.startsWith("$ ")).map((line) => line.slice(2));
  return { script: commands.join(""), output: lines.filter((line) => !line.startsWith("$ ")).join("") };
}

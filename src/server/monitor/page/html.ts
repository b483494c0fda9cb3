import { harmless } from "../../../core/harmless.js";

/** Markup of ours. Only `html` makes it, so any other value in a page is text. */
class Markup {
  constructor(readonly text: string) {}
}
export type Html = Markup;

type Part = Html | string | number | false | null | undefined | readonly Part[];

/** Escapes each value, for an element's content or a quoted attribute. False, null and undefined give nothing. */
export function html(markup: TemplateStringsArray, ...values: readonly Part[]): Html {
  return new Markup(markup.map((text, at) => text + render(values[at])).join(""));
}

function render(part: Part): string {
  if (part instanceof Markup) return part.text;
  if (part === false || part == null) return "";
  if (typeof part === "object") return part.map(render).join("");
  return harmless(String(part)).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** SVG's syntax. Text enters a picture only through `element` and `text`, and so stays text. */

export const WIDTH = 880;
export const MARGIN = 24;
export const INK = { text: "#1a1a1a", faint: "#555555", grid: "#dddddd", warning: "#a33a00" };
/** Okabe and Ito's, which the colour-blind can tell apart. */
export const PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"] as const;

/** Of a character of a label. No common monospace font is wider. */
export const CHARACTER_WIDTH = 7.3;
export const LINE_HEIGHT = 15;
export const LABEL = { "font-family": "'DejaVu Sans Mono', Menlo, Consolas, monospace" };

/** Markup, as against text. */
export interface Markup {
  readonly xml: string;
}
type Attributes = Readonly<Record<string, string | number | undefined>>;

/** What is drawn from y = 0 down. */
export interface Block {
  readonly height: number;
  readonly parts: readonly Markup[];
}

/** XML has no way to write some of these, and the rest would reorder or break a line. */
const UNWRITABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029\uFFFE\uFFFF]/gu;

function escaped(value: string | number): string {
  if (typeof value === "number") return String(Math.round(value * 100) / 100);
  return value.replace(UNWRITABLE, "\uFFFD").replace(/[&<>"]/g, (mark) => `&#${mark.charCodeAt(0)};`);
}

export function element(name: string, attributes: Attributes, children: readonly (Markup | string)[] = []): Markup {
  const given = Object.entries(attributes).map(([key, value]) =>
    value === undefined ? "" : ` ${key}="${escaped(value)}"`,
  );
  const inner = children.map((child) => (typeof child === "string" ? escaped(child) : child.xml));
  const gap = inner.length > 1 ? "\n" : "";
  return { xml: `<${name}${given.join("")}${inner.length > 0 ? `>${gap}${inner.join(gap)}${gap}</${name}>` : "/>"}` };
}

export const text = (x: number, y: number, content: string, attributes: Attributes = {}): Markup =>
  element("text", { x, y, ...attributes }, [content]);

/** What a pointer shows, and a screen reader says. */
export const tip = (content: string): Markup => element("title", {}, [content]);

export const line = (x1: number, y1: number, x2: number, y2: number, attributes: Attributes): Markup =>
  element("line", { x1, y1, x2, y2, ...attributes });

export function stacked(blocks: readonly Block[]): Block {
  let height = 0;
  const parts = blocks.map((block) => {
    const moved = element("g", { transform: `translate(0 ${height})` }, block.parts);
    height += block.height;
    return moved;
  });
  return { height, parts };
}

/** Sentences, wrapped to the picture's width. */
export function paragraph(content: string, size = 12, attributes: Attributes = { fill: INK.faint }): Block {
  const most = Math.floor((WIDTH - 2 * MARGIN) / (size * (attributes["font-weight"] ? 0.7 : 0.58)));
  const lines = content.match(new RegExp(`\\S.{0,${most - 1}}(?= |$)|\\S{${most}}`, "gsu")) ?? [];
  const step = Math.round(size * 1.4);
  const parts = lines.map((each, at) => text(MARGIN, size + at * step, each, { "font-size": size, ...attributes }));
  return { height: lines.length * step + 2, parts };
}

/** With its middle left out, if it is too long. */
export function shortened(content: string, most: number): string {
  const all = [...content];
  if (all.length <= most) return content;
  const head = Math.ceil((most - 1) / 2);
  return `${all.slice(0, head).join("")}…${all.slice(all.length - (most - 1 - head)).join("")}`;
}

/** Reads an SVG file back with a strict parser that is not ours: Python's expat. */
import { execFileSync } from "node:child_process";
import { PYTHON } from "../support/processes.js";

const TO_JSON = `
import json, sys, xml.etree.ElementTree as xml
def plain(node):
    return {**node.attrib, "tag": node.tag.split("}")[1], "text": (node.text or "").strip("\\n"), "children": list(map(plain, node))}
json.dump(plain(xml.parse(sys.stdin.buffer).getroot()), sys.stdout)`;

export interface Node {
  readonly tag: string;
  readonly text: string;
  readonly children: Node[];
  readonly [attribute: string]: string | Node[];
}

export const parse = (svg: string | Buffer): Node =>
  JSON.parse(execFileSync(PYTHON, ["-IS", "-c", TO_JSON], { input: svg, maxBuffer: 2 ** 26 }).toString());

export const below = (node: Node): Node[] => node.children.flatMap((child) => [child, ...below(child)]);
/** By tag or by class. */
export const all = (node: Node, kind: string) => below(node).filter((each) => each.tag === kind || each.class === kind);
export const charts = (node: Node) => below(node).filter(({ role }) => role === "group");
export const texts = (node: Node, kind = "text") => all(node, kind).map(({ text }) => text);
export const words = (node: Node) => texts(node).join(" ");

/** What a reader takes a coordinate to mean, by the first and last numbers on the chart's axis. */
export function reading(chart: Node, axis: "x" | "y") {
  const ticks = all(chart, "tick").map((tick) => [Number(tick[axis]), Number(tick.text.replaceAll(",", ""))]);
  const [[from, low], [to, high]] = [ticks[0], ticks.at(-1)];
  return (place: unknown) => low + ((Number(place) - from) * (high - low)) / (to - from);
}

/** Each bar's value, from its two ends, of which one is at 0. */
export function barValues(chart: Node) {
  const at = reading(chart, "x");
  return all(chart, "bar").map(({ x, width }) => at(x) + at(Number(x) + Number(width)));
}

export const lineValues = (chart: Node) =>
  all(chart, "series").map((series) => all(series, "circle").map(({ cy }) => reading(chart, "y")(cy)));

/** Each cell's value, by the nearest colour of the key. */
export function cellValues(chart: Node) {
  const [low, high] = texts(chart, "tick").map(Number);
  const channels = ({ fill }: Node) => [...Buffer.from(String(fill).slice(1), "hex")];
  const key = all(chart, "key").map(channels);
  return all(chart, "cell").map((cell) => {
    const distances = key.map((colour) => Math.hypot(...channels(cell).map((each, at) => each - colour[at])));
    return low + ((high - low) * distances.indexOf(Math.min(...distances))) / (key.length - 1);
  });
}

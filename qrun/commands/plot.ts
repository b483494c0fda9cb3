import { existsSync } from "node:fs";
import { join } from "node:path";
import { QrmiError } from "../../src/core/errors.js";
import { isPipeDeviceOrLink, writeNamed } from "../../src/host/replace.js";
import type { Choice } from "../../src/plot/charts.js";
import { drawPicture } from "../../src/plot/picture.js";
import { type Read, readResult, type Source } from "../../src/plot/source.js";
import { PLOT_FILE, plottedIn } from "../../src/result/plot-file.js";
import { isInS3, withPlaces } from "../places.js";
import { print } from "../terminal/print.js";

interface Options extends Choice {
  readonly output?: string;
}

export async function plot(folder: string, { output, ...choice }: Options): Promise<void> {
  const file = destination(folder, output);
  const { signal } = new AbortController();
  const source = await withPlaces((places) => sourceIn(folder, (path) => places.read(path, signal)));
  const { svg, title } = drawPicture(source, choice);
  if (file === "-") return void process.stdout.write(svg);
  writeNamed(file, [svg]);
  if (!isPipeDeviceOrLink(file)) print(`${title}. The plot is in ${file}`);
}

function destination(folder: string, output: string | undefined): string {
  const refuse = (cause: string): never => {
    throw new QrmiError("invalid_input", `${cause} Name an .svg file with -o.`);
  };
  if (isInS3(output ?? folder)) refuse("a plot is not written to S3.");
  // So a slip cannot replace a result or a payload either.
  const ending = /\.(png|pdf|jpe?g|eps|json|qasm|qpy)$/i.exec(output ?? "")?.[0];
  if (ending) refuse(`a plot is SVG, and ${output} ends in ${ending}.`);
  if (output !== undefined) return output;
  const file = join(folder, PLOT_FILE);
  if (existsSync(file) && plottedIn(folder) === undefined) refuse(`${file} is not from \`qrun plot\`, and is kept.`);
  return file;
}

async function sourceIn(folder: string, read: Read): Promise<Source> {
  const isSweep = existsSync(join(folder, "manifest.jsonl")) && !existsSync(join(folder, "task.json"));
  if (isSweep) return (await import("../../src/plot/sweep.js")).readSweep(folder, read);
  return { results: [await readResult(folder, read)], isSweep, notes: [] };
}

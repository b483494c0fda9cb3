import type { NameOptions } from "../../src/containers/store/create.js";
import { loadImage } from "../../src/containers/store/load.js";
import { type ArchOption, withImageWork } from "../image-work.js";
import { print } from "../terminal/print.js";

export async function load(uri: string, { arch, ...options }: ArchOption & NameOptions): Promise<void> {
  print(await withImageWork((work) => loadImage(uri, { ...options, architecture: arch }, work)));
}

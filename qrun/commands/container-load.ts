import { loadImage, type NameOptions } from "../../src/containers/image/import.js";
import { type ArchOption, withImageWork } from "../image-work.js";
import { print } from "../terminal/print.js";

export async function load(uri: string, { arch, ...options }: ArchOption & NameOptions): Promise<void> {
  print(await withImageWork((work) => loadImage(uri, { ...options, architecture: arch }, work)));
}

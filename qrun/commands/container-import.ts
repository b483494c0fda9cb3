import { importImage } from "../../src/containers/image/import.js";
import type { OutputOptions } from "../../src/containers/image/output.js";
import { type ArchOption, withImageWork } from "../image-work.js";
import { print } from "../terminal/print.js";

export async function importTo(uri: string, { arch, ...options }: ArchOption & OutputOptions): Promise<void> {
  print(await withImageWork((work) => importImage(uri, { ...options, architecture: arch }, work)));
}

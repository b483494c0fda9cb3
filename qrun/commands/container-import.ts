import { type ImportOptions, importFile } from "../../src/containers/store/load.js";
import { type ArchOption, withImageWork } from "../image-work.js";
import { print } from "../terminal/print.js";

export async function importTo(uri: string, { arch, ...options }: ArchOption & ImportOptions): Promise<void> {
  print(await withImageWork((work) => importFile(uri, { ...options, architecture: arch }, work)));
}

import { imageDigest } from "../../src/containers/image/import.js";
import { type ArchOption, withImageWork } from "../image-work.js";
import { print } from "../terminal/print.js";

export async function digest(uri: string, { arch }: ArchOption): Promise<void> {
  print(await withImageWork((work) => imageDigest(uri, { architecture: arch }, work)));
}

import { createContainer, type NameOptions } from "../../src/containers/store/create.js";
import { withImageWork } from "../image-work.js";
import { print } from "../terminal/print.js";

export async function create(image: string, options: NameOptions): Promise<void> {
  print(await withImageWork((work) => createContainer(image, options, work)));
}

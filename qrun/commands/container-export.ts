import type { OutputOptions } from "../../src/containers/image/output.js";
import { exportContainer } from "../../src/containers/store/export.js";
import { withImageWork } from "../image-work.js";
import { print } from "../terminal/print.js";

export async function exportTo(name: string, options: OutputOptions): Promise<void> {
  print(await withImageWork((work) => exportContainer(name, options, work)));
}

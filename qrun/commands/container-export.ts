import { type ExportOptions, exportContainer } from "../../src/containers/store/export.js";
import { QrmiError } from "../../src/core/errors.js";
import { withImageWork } from "../image-work.js";
import { print } from "../terminal/print.js";

export async function exportTo(name: string, to: string | undefined, options: ExportOptions): Promise<void> {
  if (to !== undefined && options.output !== undefined)
    throw new QrmiError("invalid_input", `both ${to} and --output say where to export to. Give one.`);
  print(await withImageWork((work) => exportContainer(name, { ...options, output: to ?? options.output }, work)));
}

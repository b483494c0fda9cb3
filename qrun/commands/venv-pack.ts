import { type PackOptions, packVenv } from "../../src/containers/venv/pack.js";
import { QrmiError } from "../../src/core/errors.js";
import { withImageWork } from "../image-work.js";
import { notice, print } from "../terminal/print.js";

export async function pack(folder: string, given: string | undefined, options: PackOptions): Promise<void> {
  if (given && options.output)
    throw new QrmiError("invalid_input", "name the file once: as --output, or after the folder.");
  const output = options.output ?? given;
  const { file, record } = await withImageWork((work) => packVenv(folder, { ...options, output }, work));
  print(file);
  notice(`--venv lays it over ${record.path}. It needs Python ${record.pythonVersion} at ${record.python}.`);
}

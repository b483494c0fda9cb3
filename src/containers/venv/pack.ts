import { appendFileSync, constants, existsSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { namesIn, readText } from "../../host/files.js";
import { mayAccess } from "../../host/programs.js";
import { type OutputOptions, writeOutput } from "../image/output.js";
import { outputOf } from "../image/program.js";
import { squashFolder } from "../image/squashfs/from-folder.js";
import { findSquasher } from "../image/squashfs/squasher.js";
import type { Work } from "../image/work.js";
import { encodeVenvRecord, type VenvRecord } from "./record.js";

export interface PackOptions extends OutputOptions {
  /** Whether to write the missing bytecode first. By default it is. */
  readonly compile?: boolean | undefined;
}

/** Packs a virtual environment or a conda one. Gives the file's path, and what is recorded in it. */
export async function packVenv(
  given: string,
  options: PackOptions,
  work: Work,
): Promise<{ file: string; record: VenvRecord }> {
  const record = describe(resolve(given), work);
  const folder = realpathSync(given);
  const output = options.output ?? `${basename(resolve(given)).replace(/^\.+/, "")}.sqsh`;
  const file = await writeOutput(output, options, work, async (draft) => {
    if (`${realpathSync(dirname(draft))}/`.startsWith(`${folder}/`)) {
      throw new QrmiError(
        "invalid_input",
        `${resolve(output)} would lie inside the environment. Choose another --output.`,
      );
    }
    const squasher = await findSquasher(work);
    if (options.compile ?? true) await compile(folder, work);
    // Times are kept whatever SOURCE_DATE_EPOCH says, since Python compares its bytecode with them.
    await squashFolder(folder, draft, squasher, [], work);
    appendFileSync(draft, encodeVenvRecord(record, statSync(draft).size));
  });
  return { file, record };
}

/** From its files alone: an environment that was built in a container has no interpreter out here. */
function describe(folder: string, { onWarning }: Work): VenvRecord {
  const config = join(folder, "pyvenv.cfg");
  const python = join(folder, "bin", "python");
  if (!existsSync(config) && !(existsSync(join(folder, "conda-meta")) && existsSync(python))) {
    const why = existsSync(folder) ? "it has no pyvenv.cfg, and is not conda's" : "there is no such folder";
    throw new QrmiError(
      "invalid_input",
      `${folder} is no Python environment: ${why}. \`python -m venv DIR\` makes one.`,
    );
  }
  const text = existsSync(config) ? readText(config) : "";
  const value = (key: string): string | undefined => new RegExp(`^\\s*${key}\\s*=\\s*(.*\\S)`, "im").exec(text)?.[1];
  const named = value("executable") ?? value("base-executable") ?? join(value("home") ?? "", "python3");
  // An environment made with --copies has a bin/python of its own, which still needs the base's library.
  const linked = existsSync(python) ? realpathSync(python) : named;
  const isCopy = text !== "" && linked.startsWith(`${realpathSync(folder)}/`);
  const base = isCopy ? named : linked;
  const version = /^\d+\.\d+(\.\d+)?/.exec(value("version") ?? value("version_info") ?? "")?.[0];

  const path = builtAt(folder) ?? folder;
  if (!existsSync(path) || realpathSync(path) !== realpathSync(folder)) {
    onWarning?.(`${folder} was built at ${path}. Its scripts name that path, so it will be mounted there.`);
  }
  return {
    version: 1,
    path,
    python: existsSync(base) ? realpathSync(base) : base,
    pythonVersion: version ?? condaVersion(folder),
  };
}

function condaVersion(folder: string): string {
  const packages = namesIn(join(folder, "conda-meta"));
  return /^python-(\d[\d.]*)-/m.exec(packages.join("\n"))?.[1] ?? "";
}

/** The path that the activation script names. A relocatable environment's names none. */
function builtAt(folder: string): string | undefined {
  const script = join(folder, "bin", "activate");
  const text = existsSync(script) ? readText(script) : "";
  const [, ...forms] = /^\s*(?:export )?VIRTUAL_ENV=(?:"(\/[^"$]*)"|'(\/[^']*)'|(\/[^\s"'$\\]*))$/m.exec(text) ?? [];
  return forms.find(Boolean);
}

/** A packed environment is read-only, so whatever is not compiled now is compiled by every rank at every start. */
async function compile(folder: string, work: Work): Promise<void> {
  const library = join(folder, "lib");
  if (existsSync(library) && !mayAccess(library, constants.W_OK)) {
    work.onWarning?.(
      `you cannot write to ${library}, so the environment is packed with only the bytecode that it has.`,
    );
    return;
  }
  work.onProgress?.("compiling bytecode");
  const jobs = String(work.settings.maxProcessors);
  const command = [join(folder, "bin", "python"), "-I", "-m", "compileall", "-qq", "-j", jobs, library];
  // Its exit code says nothing: many packages ship a file that is not meant to compile.
  await outputOf(command, work).catch(() => {
    work.signal?.throwIfAborted();
    work.onWarning?.(
      `${command[0]} does not run here, so the environment is packed with only the bytecode that it has.`,
    );
  });
}

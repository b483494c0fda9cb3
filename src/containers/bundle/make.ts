/** From an image to one file that starts it on a machine with nothing installed. */
import { chmodSync, closeSync, existsSync, readdirSync, statSync } from "node:fs";
import { machine } from "node:os";
import { basename, join, resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { findProgram } from "../../host/programs.js";
import { readPackedRecord } from "../image/inspect.js";
import { type OutputOptions, writeOutput } from "../image/output.js";
import { parsePlatform } from "../image/platform.js";
import { outputOf } from "../image/program.js";
import { squashFolder } from "../image/squashfs/from-folder.js";
import { findSquasher, fixedTimes } from "../image/squashfs/squasher.js";
import { checkSquashfs, headOfFile, kindOfHead } from "../image/superblock.js";
import { withTempFolder } from "../image/temp-folder.js";
import type { Work } from "../image/work.js";
import { findRoot, type ImageRoot } from "../start/root.js";
import { squashRoot, squashStack } from "../store/export.js";
import { failedTo } from "../store/faults.js";
import { fileContent } from "../store/file-content.js";
import { openStore } from "../store/store.js";
import type { Manifest } from "./manifest.js";
import { copyPortably, librariesOf } from "./portable.js";
import { writeRunFile } from "./run-file.js";
import { writeRuntime } from "./runtime.js";

export interface BundleOptions extends OutputOptions {
  /** With the user's drop-ins and the switches in force. By default ENROOT_BUNDLE_ALL decides. */
  readonly all?: boolean | undefined;
  readonly desc?: string | undefined;
  readonly target?: string | undefined;
  /** More of the package's files, for the runtime to find at the same paths. */
  readonly extras?: readonly string[];
}

/** Gives the file's path. */
export async function bundleImage(image: string, options: BundleOptions, work: Work): Promise<string> {
  const { settings } = work;
  // Unlike with `start`, a file comes before a container of that name.
  const isFile = existsSync(image) && statSync(image).isFile();
  const root = findRoot(isFile && !image.includes("/") ? `./${image}` : image, settings);
  const stem = basename(root.path).replace(/(?<=.)\.(sqsh|squashfs|zfs)$/, "");
  const { output = `${stem}.run`, all = settings.bundleAll, extras = [] } = options;
  const name = basename(output).replace(/(?<=.)\.run$/, "");
  const [times, unsquashfs] = [fixedTimes(work), await findUnsquashfs(work)];

  return writeOutput(output, options, work, (draft) =>
    withTempFolder(work, async (temp) => {
      const packed = await asSquashfs(root, temp, work);
      await checkArchitecture(packed, image, work);
      const manifest: Manifest = {
        name,
        description: options.desc,
        source: basename(root.path),
        target:
          options.target ?? `./${(name === basename(output) ? `${name}.root` : name).replace(/[^\w.+-]/g, "\\$&")}`,
        machine: machine(),
        created: new Date(times.length > 0 ? Number(settings.env.SOURCE_DATE_EPOCH) * 1000 : Date.now()).toISOString(),
        imageBytes: statSync(packed).size,
        hasUsersSettings: all,
      };
      const [boot, runtime] = [join(temp, "boot"), join(temp, "runtime")];
      copyPortably(unsquashfs, await librariesOf(unsquashfs, work), boot);
      await writeRuntime(runtime, manifest, extras, work);
      await squashFolder(runtime, `${runtime}.sqsh`, await findSquasher(work), times, work);
      const files = readdirSync(boot).sort();
      const parts = { boot: files.map((each) => join(boot, each)), runtime: `${runtime}.sqsh`, image: packed };
      await writeRunFile(draft, parts, manifest.machine, work).catch((error: unknown) => {
        throw failedTo(`write ${resolve(output)}`, error);
      });
      const { mode } = statSync(draft);
      chmodSync(draft, mode | ((mode & 0o444) >> 2));
    }),
  );
}

async function findUnsquashfs(work: Work): Promise<string> {
  const program = findProgram("unsquashfs", work.settings.env);
  const { stdout = "", stderr = "" } = program ? await outputOf([program, "-help"], work) : {};
  if (program && /-o\[?ffset|-help-all/.test(stdout + stderr) && headOfFile(program, 4).toString() === "\x7fELF")
    return program;
  throw new QrmiError(
    "invalid_config",
    "a bundle needs the unsquashfs of squashfs-tools 4.4 or newer, and not a script.",
  );
}

/** A squashfs file goes in as it is. */
async function asSquashfs({ kind, path }: ImageRoot, temp: string, work: Work): Promise<string> {
  const file = join(temp, "image.sqsh");
  if (kind === "folder") return squashRoot(path, file, work).then(() => file);
  if (kindOfHead(headOfFile(path)) === "squashfs") {
    checkSquashfs(path);
    return path;
  }
  const [content, { templates }] = [await fileContent(path, work), await openStore(work)];
  if (!templates) {
    await content.withRecipe((recipe) => recipe.write(join(temp, "root")));
    return squashRoot(join(temp, "root"), file, work).then(() => file);
  }
  const { folders, lock } = await templates.hold(content, "writing");
  await squashStack({ layers: folders, isShared: false }, path, file, work).finally(() => closeSync(lock.fd));
  return file;
}

async function checkArchitecture(file: string, title: string, work: Work): Promise<void> {
  const [architecture, ours] = [
    (await readPackedRecord(file, work))?.architecture,
    parsePlatform(undefined).architecture,
  ];
  if (!architecture || architecture === ours) return;
  throw new QrmiError(
    "invalid_input",
    `${title} is for ${architecture}, and a bundle gets the runtime of this machine, which is ${ours}. Bundle it on one of its own kind.`,
  );
}

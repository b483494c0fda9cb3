/** The `files` of a job file, which are copied into the run's work folder. */
import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import { readLayer } from "../../containers/edf/layer.js";
import { causeOf } from "../../core/errors.js";
import { asStored } from "../../host/lookalike.js";
import type { Path } from "./document.js";
import type { Mistakes } from "./job-file.js";

/** They travel in one script. Data belong on the cluster's own file system. */
const MAX_BYTES = 32 << 20;

export interface RunFile {
  /** In the run folder. A folder's ends with a slash. */
  readonly path: string;
  readonly content: string | Buffer;
  readonly isPrivate?: boolean;
  readonly isProgram?: boolean;
}

export class Uploads {
  readonly files = new Map<string, RunFile & { readonly from: string }>();
  readonly #base: string;
  #bytes = 0;

  constructor(
    private readonly jobFile: string,
    private readonly mistakes: Mistakes,
  ) {
    this.#base = dirname(resolve(jobFile));
  }

  /** What lies below the job file keeps its path from there, and anything else only its name, which is returned. */
  add(given: string, path: Path): string {
    const from = resolve(this.#base, given);
    const name = /^\.\.(\/|$)/.test(relative(this.#base, from)) ? basename(from) : relative(this.#base, from);
    try {
      this.#copy(asStored(from), join("work", name), true);
    } catch (error) {
      this.mistakes.add(path, `cannot copy ${given}: ${causeOf(error)}.`);
    }
    return name;
  }

  /** A file beside the job file goes with the run. Any other is for the cluster to find. */
  environment(name: string, path: Path): string {
    const from = asStored(resolve(this.#base, name));
    const isRelative = !name.startsWith("/") && name.includes("/");
    if (!isRelative && !(/\.toml$/i.test(name) && !name.startsWith("/") && existsSync(from))) return name;
    const shown = join(dirname(this.jobFile), name);
    if (existsSync(from)) this.mistakes.check(path, () => readLayer(shown));
    return `./${this.add(name, path)}`;
  }

  #copy(from: string, path: string, isNamed: boolean, isInPrivate = false): void {
    // It may hold secrets, as may a hidden file such as .env.
    if (!isNamed && (basename(from).startsWith(".") || realpathSync(from) === realpathSync(this.jobFile))) return;
    const found = statSync(from);
    if (found.isDirectory()) {
      this.files.set(`${path}/`, { path: `${path}/`, content: "", from });
      for (const name of readdirSync(from).sort())
        this.#copy(join(from, name), join(path, name), false, isInPrivate || !(found.mode & 0o001));
      return;
    }
    const earlier = this.files.get(path)?.from;
    if (earlier === from) return;
    if (earlier) throw new Error(`${earlier} has the same name`);
    if (!found.isFile()) throw new Error(`${from} is not a plain file`);
    this.#bytes += found.size;
    if (this.#bytes > MAX_BYTES)
      throw new Error(`the files come to over ${MAX_BYTES >> 20} MiB. Put data on the cluster`);
    const [isPrivate, isProgram] = [isInPrivate || !(found.mode & 0o004), (found.mode & 0o100) !== 0];
    this.files.set(path, { path, content: readFileSync(from), isPrivate, isProgram, from });
  }
}

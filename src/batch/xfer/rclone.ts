/** Runs rclone: from the PATH, or from an image in our own container runtime. */
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { imageSource } from "../../containers/edf/image-source.js";
import { causeOf, codeOf, QrmiError } from "../../core/errors.js";
import { readInput } from "../../host/files.js";
import type { Environment } from "../../host/settings.js";
import { OWN_QRUN } from "../array/render.js";
import { formatLocation, type Location } from "./location.js";

export interface RcloneSetup {
  readonly rclone_image: string | null;
  /** Null where the remotes are in variables. */
  readonly rclone_config: string | null;
}

export interface RcloneOptions {
  readonly rcloneImage?: string;
  readonly rcloneConfig?: string;
}

/** With every path made whole, as a worker starts in another folder. An empty image means none. */
export function rcloneSetup(
  { rcloneImage, rcloneConfig }: RcloneOptions,
  earlier: RcloneSetup | undefined,
  env: Environment,
): RcloneSetup {
  const home = env.HOME || homedir();
  const usual = [
    join(env.XDG_CONFIG_HOME || join(home, ".config"), "rclone", "rclone.conf"),
    join(home, ".rclone.conf"),
  ];
  const config = rcloneConfig ?? earlier?.rclone_config ?? (env.RCLONE_CONFIG || usual.find(existsSync));
  if (config) readInput(config);
  const image = rcloneImage ? imageSource(rcloneImage, process.cwd(), "--rclone-image").name : null;
  return {
    rclone_image: rcloneImage === undefined ? (earlier?.rclone_image ?? null) : image,
    rclone_config: config ? resolve(config) : null,
  };
}

export interface Listed {
  readonly path: string;
  readonly size: number;
  readonly mtime: string | null;
  /** Where the store tells it. */
  readonly md5: string | null;
}

interface RunOptions {
  readonly input?: string;
  /** Without it, what rclone prints goes to our own output. */
  readonly onLine?: (line: string) => void;
}

/** For `catch`. rclone makes a bucket with the first object that it copies, so a destination may have none. */
export function unlessNoBucket(error: unknown): void {
  if (!(error instanceof QrmiError && error.message.includes("directory not found"))) throw error;
}

export class Rclone {
  constructor(
    private readonly setup: RcloneSetup,
    readonly signal: AbortSignal,
  ) {}

  /** `what` ends the sentence "rclone cannot …". */
  async run(what: string, args: readonly string[], { input = "", onLine }: RunOptions = {}): Promise<void> {
    const { rclone_image: image, rclone_config: config } = this.setup;
    const [file = "", ...first] = image
      ? [...OWN_QRUN, "xfer", "rclone", "--", image, config ?? ""]
      : ["rclone", ...(config ? [`--config=${config}`] : [])];
    const output = onLine ? "pipe" : "inherit";
    const child = spawn(file, [...first, "--ask-password=false", ...args], {
      stdio: ["pipe", output, output],
      signal: this.signal,
    });
    let said = "";
    let thrown: unknown;
    child.stderr?.setEncoding("utf8").on("data", (text: string) => (said = (said + text).slice(-8000)));
    child.stdin?.on("error", () => {}).end(input);
    child.on("error", (error) => {
      const missing = "rclone is not on the PATH. Install it, or name an image with --rclone-image.";
      thrown ??= new QrmiError(
        "invalid_config",
        codeOf(error) === "ENOENT" ? missing : `cannot run rclone: ${causeOf(error)}.`,
      );
    });
    const closed = new Promise((resolve) => child.on("close", resolve));
    if (child.stdout && onLine) {
      createInterface({ input: child.stdout }).on("line", (line) => {
        try {
          // Newer releases of Node also end a line at U+2028, but Go's JSON escapes that.
          if (!thrown) onLine(line);
        } catch (error) {
          thrown = error;
          child.kill();
        }
      });
    }
    const code = await closed;
    this.signal.throwIfAborted();
    if (thrown) throw thrown;
    if (code === 0) return;
    const lines = said
      .trim()
      .split("\n")
      .filter((line) => !/^\s/.test(line));
    const last = lines.findLast((line) => /Failed to|Fatal|^Error|^qrun:/.test(line)) ?? lines.at(-1);
    const cause = last?.replace(/^([\d/]+ [\d:]+ ([A-Z]+ ?: )?|qrun: )/, "").replace(/\.$/, "");
    throw new QrmiError(
      "task_failed",
      `rclone cannot ${what}: ${cause || `it ended with ${child.signalCode ?? `code ${code}`}`}.`,
    );
  }

  /** All objects below a location, or with `only` those of these paths that exist. */
  list(
    location: Location,
    flags: readonly string[],
    onObject: (object: Listed) => void,
    only?: readonly string[],
  ): Promise<void> {
    // Each of these would otherwise take a request for every object.
    const quick = ["--no-mimetype", "--use-server-modtime"];
    const chosen = only ? ["--files-from-raw=-", "--no-traverse"] : [];
    const args = ["lsjson", "--recursive", "--files-only", "--hash-type=md5", ...quick, ...chosen, ...flags];
    return this.run(`list ${formatLocation(location)}`, [...args, "--", `${formatLocation(location)}/`], {
      input: only?.map((path) => `${path}\n`).join("") ?? "",
      onLine(line) {
        if (/^[[\],\s]*$/.test(line)) return;
        const { Path: path, Size: size, ModTime: time, Hashes: hashes } = parseEntry(line);
        if (typeof path !== "string" || typeof size !== "number" || size < 0)
          throw new QrmiError(
            "task_failed",
            `rclone has listed an object with no name or size in ${formatLocation(location)}.`,
          );
        onObject({
          path,
          size,
          mtime: time ? new Date(time).toISOString() : null,
          md5: hashes?.md5 || hashes?.MD5 || null,
        });
      },
    });
  }

  /** The config's sections, with their keys. */
  async remotes(passwordCommand?: string): Promise<Record<string, Record<string, string> | undefined>> {
    let text = "";
    const unlock = passwordCommand ? [`--password-command=${passwordCommand}`] : [];
    await this.run("read its config", ["config", "dump", ...unlock], { onLine: (line) => (text += line) });
    try {
      return JSON.parse(text);
    } catch {
      throw new QrmiError("invalid_config", "`rclone config dump` did not print JSON.");
    }
  }
}

function parseEntry(line: string): {
  Path?: unknown;
  Size?: unknown;
  ModTime?: string;
  Hashes?: Record<string, string>;
} {
  try {
    return JSON.parse(line.replace(/,$/, ""));
  } catch {
    throw new QrmiError("task_failed", `rclone has printed a line that is no part of a listing: ${line.slice(0, 200)}`);
  }
}

import { type ChildProcess, type StdioOptions, spawn } from "node:child_process";
import { causeOf, codeOf, QrmiError } from "../../core/errors.js";
import type { Environment } from "../../host/settings.js";
import type { Work } from "./work.js";

const KEPT_CHARACTERS = 1 << 22;
const PACKAGES: Record<string, string> = {
  mksquashfs: "squashfs-tools",
  unsquashfs: "squashfs-tools",
  xz: "xz-utils",
  flock: "util-linux",
  ldd: "libc-bin",
  zfs: "zfsutils-linux",
};

/** In what a program says, which is in English here. */
export const IS_FULL = /No space left|quota exceeded/;

export interface Ending {
  /** Null after a signal. */
  readonly code: number | null;
  readonly stderr: string;
  /** The gist of what went wrong, as the end of a sentence. */
  readonly complaint: string;
}

export interface Program {
  readonly child: ChildProcess;
  /** Settles only once the process is gone, so that nothing writes into what is then cleaned up. */
  readonly ended: Promise<Ending>;
}

export interface ProgramOptions {
  readonly stdio?: StdioOptions;
  readonly env?: Environment;
  readonly cwd?: string;
}

/** For the tools that stream, or that run as long as an image is large. The work's signal kills them. */
export function startProgram(
  [file = "", ...args]: readonly string[],
  work: Work,
  options: ProgramOptions = {},
): Program {
  const { settings, signal } = work;
  signal?.throwIfAborted();
  const { stdio = ["ignore", "ignore", "pipe"], cwd } = options;
  const child = spawn(file, args, { stdio, cwd, env: { ...settings.env, LC_ALL: "C", ...options.env } });
  const kill = (): void => {
    child.kill("SIGKILL");
    // A wrapper's own children may hold these open.
    for (const stream of child.stdio) stream?.destroy();
  };
  signal?.addEventListener("abort", kill);
  let stderr = "";
  let failure: unknown;
  child.stderr?.setEncoding("utf8").on("data", (text: string) => {
    if (stderr.length < KEPT_CHARACTERS) stderr += text;
  });
  child.stdin?.on("error", () => {});
  child.on("error", (error) => {
    failure = error;
  });
  const ended = new Promise<Ending>((resolve, reject) => {
    child.on("close", (code, killer) => {
      signal?.removeEventListener("abort", kill);
      if (signal?.aborted) return reject(signal.reason);
      if (failure) return reject(cannotRun(file, failure));
      const said = stderr
        .trim()
        .split(/\s*\n\s*/)
        .slice(0, 3)
        .join("; ")
        .slice(0, 500)
        .replace(/\.$/, "");
      resolve({ code, stderr, complaint: said || `${file} ended with ${killer ?? `code ${code}`}` });
    });
  });
  // Its caller may be busy with the streams when it fails.
  ended.catch(() => {});
  return { child, ended };
}

/** For a program that prints little. */
export async function outputOf(command: readonly string[], work: Work): Promise<Ending & { stdout: string }> {
  const { child, ended } = startProgram(command, work, { stdio: ["ignore", "pipe", "pipe"] });
  const chunks: Buffer[] = [];
  child.stdout?.on("data", (chunk: Buffer) => chunks.push(chunk));
  return { ...(await ended), stdout: Buffer.concat(chunks).toString() };
}

/** For a program whose failure is one of storage. Gives what it printed. */
export async function runToEnd(command: readonly string[], work: Work): Promise<string> {
  const { code, complaint, stdout } = await outputOf(command, work);
  if (code !== 0) throw new QrmiError("storage_failed", `${complaint}.`);
  return stdout;
}

function cannotRun(file: string, error: unknown): QrmiError {
  const missing = `${file} is not on the PATH. Install the package ${PACKAGES[file] ?? file}.`;
  return new QrmiError(
    "invalid_config",
    codeOf(error) === "ENOENT" ? missing : `cannot run ${file}: ${causeOf(error)}.`,
  );
}

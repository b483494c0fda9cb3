/** `--venv FILE[:MOUNTPOINT]`. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { type Step, step } from "../runtime/plan.js";
import { type Additions, squashfsMount } from "../start/request.js";
import { readVenvRecord, type VenvRecord } from "./record.js";

export interface Venv {
  readonly file: string;
  readonly mountPoint?: string | undefined;
}

export function parseVenv(text: string, cwd: string): Venv {
  const at = existsSync(resolve(cwd, text)) ? -1 : text.lastIndexOf(":");
  const [file, mountPoint] = at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + 1)];
  if (file === "" || mountPoint === "" || (mountPoint && resolve(cwd, mountPoint) === "/"))
    throw new QrmiError("invalid_input", `--venv ${text}: write FILE, or FILE:MOUNTPOINT with a folder other than /.`);
  return { file: resolve(cwd, file), mountPoint: mountPoint && resolve(cwd, mountPoint) };
}

/** Mounts it, and does what its `activate` script would. */
export function venvAdditions({ file, mountPoint }: Venv): Additions {
  const record = readVenvRecord(file);
  const folder = mountPoint ?? record?.path;
  if (!folder) {
    const advice = `Write --venv ${file}:MOUNTPOINT, or pack it with \`qrun venv pack\`.`;
    throw new QrmiError("invalid_input", `${file} does not say where it belongs. ${advice}`);
  }
  return {
    mounts: [squashfsMount(file, folder, "--venv")],
    env: { VIRTUAL_ENV: folder, PYTHONHOME: undefined },
    paths: [{ name: "PATH", folder: join(folder, "bin"), at: "front" }],
    checks: record ? pythonChecks(join(folder, "bin", "python"), file, record) : [],
  };
}

/** With a dangling link, `python` would silently be another one on the PATH. Another release would see no package. */
function pythonChecks(python: string, file: string, record: VenvRecord): Step[] {
  const failure = `${python} of ${file} cannot run here`;
  const advice = `It was built on Python ${record.pythonVersion} at ${record.python}, which must be there too.`;
  const [, major, minor] = /^(\d+)\.(\d+)/.exec(record.pythonVersion) ?? [];
  const isOther = `import sys; sys.exit(sys.version_info[:2] != (${major}, ${minor}))`;
  return [
    step("expect", [python], failure, advice),
    ...(minor
      ? [step("run", [python, "-I", "-S", "-c", isOther], `${failure}, as it is another release`, advice)]
      : []),
  ];
}

/** `--venv FILE[:MOUNTPOINT]`. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { step } from "../runtime/plan.js";
import { type Additions, squashfsMount } from "../start/request.js";
import { readVenvRecord } from "./record.js";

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
  // With a dangling link there, `python` would silently be another one, further along the PATH.
  const advice =
    record && `It was built on Python ${record.pythonVersion} at ${record.python}, which must be there too.`;
  const python = join(folder, "bin", "python");
  return {
    mounts: [squashfsMount(file, folder, "--venv")],
    env: { VIRTUAL_ENV: folder, PYTHONHOME: undefined },
    paths: [{ name: "PATH", folder: join(folder, "bin"), at: "front" }],
    checks: record ? [step("expect", [python], `${python} of ${file} cannot run here`, advice)] : [],
  };
}

import { symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { PYTHON } from "../support/processes.js";
import type { Account } from "../support/site.js";

/** Runs scripts as a reader would who has activated .venv. A command that fails ends the script, and throws. */
export function shellOf(account: Account) {
  symlinkSync(join(PACKAGE_ROOT, "examples"), join(account.folder, "examples"));
  const PATH = `${dirname(PYTHON)}:${account.env.PATH}`;
  return async (script: string) => {
    // The trap ends the jobs that the script has left in the background.
    const guarded = `trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n${script}`;
    const env = { PATH, TMPDIR: account.folder };
    const { code, stdout, stderr } = await account.spawn("bash", ["-ec", guarded], env).done;
    if (code !== 0) throw new Error(`exit code ${code} from\n${script}\n${stdout}${stderr}`);
    return stdout;
  };
}

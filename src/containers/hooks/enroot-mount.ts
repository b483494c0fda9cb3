/** `enroot-mount [--root DIR] [--pass N] FSTAB...`, as hooks that were written for enroot call it. "-" is the input. */

import { resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { asNotice } from "../../core/harmless.js";
import { become } from "../runtime/launcher.js";
import { mountSteps } from "../runtime/mounts.js";
import { within } from "../runtime/plan.js";
import { readFstab } from "../start/fstab.js";

try {
  const options = { root: "/", pass: "0" };
  const words = process.argv.slice(2).flatMap((word) => /^(--root|--pass)=(.*)/.exec(word)?.slice(1) ?? word);
  while (words[0] === "--root" || words[0] === "--pass") {
    const [flag, value = ""] = words.splice(0, 2);
    options[flag === "--root" ? "root" : "pass"] = value;
  }
  if (words.length === 0 || !/^-?\d+$/.test(options.pass))
    throw new QrmiError("invalid_input", "usage: enroot-mount [--root DIR] [--pass N] FSTAB...");
  const mounts = words.flatMap((path) =>
    path === "-" ? readFstab("/dev/stdin", process.env, "enroot-mount") : readFstab(path, process.env),
  );
  const stubMode = Number(process.env.QRMI_HOOK_STUB_MODE ?? 0o755);
  const chosen = mounts.filter(({ pass }) => pass === +options.pass);
  become([within(resolve(options.root)), ...chosen.flatMap((mount) => mountSteps(mount, stubMode))]);
} catch (error) {
  if (!(error instanceof QrmiError)) throw error;
  process.stderr.write(asNotice(error.message));
  process.exitCode = 1;
}

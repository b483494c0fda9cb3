/** `qrun` in an image that has no Node: the host's, with the host's own libraries and loader. */
import { readFileSync, realpathSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Additions } from "../containers/start/request.js";
import { DEBIAN_NODE_MODULES, isDebiansNode, PACKAGE_ROOT } from "../host/package.js";
import { LENT, lend } from "./access.js";

/** Each keeps its path below this, so relative links and the search for node_modules still work. */
const FILES = `${LENT}/files`;

export interface LentQrun extends Additions {
  /** What runs it where there is no shell. */
  readonly command: readonly string[];
}

export function lentQrun(): LentQrun {
  const mapped = [...readFileSync("/proc/self/maps", "utf8").matchAll(/ (\/.*\.so[.\d]*)$/gm)].map(
    ([, path = ""]) => path,
  );
  const libraries = [...new Set(mapped.map((path) => dirname(path)))];
  const found = mapped.find((path) => /\/ld(64)?[-.][^/]*$/.test(path));
  const [node, root] = [realpathSync(process.execPath), realpathSync(PACKAGE_ROOT)];
  const withDependencies = /^.*?\/node_modules(?=\/)/.exec(root)?.[0] ?? root;
  const env = {
    QRMI_LENT_LOADER: found && FILES + found,
    QRMI_LENT_LIBRARIES: libraries.map((folder) => FILES + folder).join(":"),
    QRMI_LENT_NODE: FILES + node,
  };
  const loader = env.QRMI_LENT_LOADER ? [env.QRMI_LENT_LOADER, "--library-path", env.QRMI_LENT_LIBRARIES] : [];
  return {
    env,
    mounts: [
      ...[...libraries, node, withDependencies].sort().map((path) => lend(path, FILES + path)),
      ...(isDebiansNode(mapped) ? [lend(DEBIAN_NODE_MODULES, DEBIAN_NODE_MODULES)] : []),
    ],
    paths: [{ name: "PATH", folder: join(FILES, root, "src", "launch", "bin"), at: "back" }],
    command: [...loader, env.QRMI_LENT_NODE, join(FILES, root, "dist", "qrun", "lent.js")],
  };
}

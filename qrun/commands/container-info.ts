import { whyNoNamespaces } from "../../src/containers/runtime/probe.js";
import { whyNoFuse } from "../../src/containers/runtime/squashfs.js";
import { readSettings } from "../../src/containers/settings.js";
import { packageVersion } from "../../src/host/package.js";
import { type JsonOption, notice, print, printJson } from "../terminal/print.js";

export function info({ json }: JsonOption): void {
  const { variables, env } = readSettings();
  const all = { ENROOT_VERSION: packageVersion(), ...variables };
  if (json) printJson(all);
  else for (const [name, value] of Object.entries(all)) print(`${name}=${value}`);
  const [namespaces, fuse] = [whyNoNamespaces(), whyNoFuse("squashfuse", env)];
  if (namespaces) notice(namespaces);
  if (fuse) notice(`${fuse}, so squashfs files are unpacked into memory as they start, which is slower.`);
}

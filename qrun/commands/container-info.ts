import { whyNoNamespaces } from "../../src/containers/runtime/probe.js";
import { whyNoFuse } from "../../src/containers/runtime/squashfs.js";
import { readSettings } from "../../src/containers/settings.js";
import { Datasets } from "../../src/containers/store/zfs/datasets.js";
import { causeOf } from "../../src/core/errors.js";
import { packageVersion } from "../../src/host/package.js";
import { type JsonOption, notice, print, printJson } from "../terminal/print.js";

export async function info({ json }: JsonOption): Promise<void> {
  const settings = readSettings();
  const { variables, env, storageBackend } = settings;
  const all = { ENROOT_VERSION: packageVersion(), ...variables };
  if (json) printJson(all);
  else for (const [name, value] of Object.entries(all)) print(`${name}=${value}`);
  const [namespaces, fuse] = [whyNoNamespaces(), whyNoFuse("squashfuse", env)];
  if (namespaces) notice(namespaces);
  const which = storageBackend === "dir" ? "squashfs files" : "packed environments and sqsh mounts";
  if (fuse) notice(`${fuse}, so ${which} are unpacked into memory as they start, which is slower.`);
  if (storageBackend === "zfs") await Datasets.open({ settings }).catch((error) => notice(causeOf(error)));
}

import { statSync } from "node:fs";
import type { UnpackedBundle } from "../../src/containers/bundle/unpacked.js";
import type { Work } from "../../src/containers/image/work.js";
import { whyNoNamespaces } from "../../src/containers/runtime/probe.js";
import { startContainer } from "../../src/containers/start/start.js";
import { QrmiError } from "../../src/core/errors.js";
import { packageVersion } from "../../src/host/package.js";
import { withAccess } from "../../src/launch/request.js";
import { withImageWork } from "../image-work.js";
import type { StartOptions } from "../start-flags.js";
import { requestOf, settingsFor } from "../start-request.js";
import { print, size, table } from "../terminal/print.js";

interface BundleFlags extends StartOptions {
  readonly info?: boolean;
  readonly keep?: boolean;
  readonly target?: string;
  readonly quiet?: boolean;
  readonly verify?: boolean;
  readonly extract?: boolean;
}

function describe({ manifest, file, checksum }: UnpackedBundle): string {
  return table([
    ["Description:", manifest.description ?? "none"],
    ["Image:", `${manifest.source}, ${size(manifest.imageBytes)} of the file's ${size(statSync(file).size)}`],
    ["Machine:", `Linux ${manifest.machine}`],
    ["Target:", manifest.target],
    [
      "Settings:",
      manifest.hasUsersSettings ? "the site's drop-ins, and its maker's with their switches" : "the site's drop-ins",
    ],
    ["Made:", `${manifest.created}, by QRMI ${packageVersion()}`],
    ["Checksum:", `SHA-256 ${checksum}`],
  ]);
}

export async function runBundle(bundle: UnpackedBundle, command: string[], flags: BundleFlags): Promise<void> {
  bundle.sweep();
  if (flags.info) return print(describe(bundle));
  // Before the image is unpacked, which takes long.
  const obstacle = flags.extract && !flags.verify ? undefined : whyNoNamespaces("mount");
  if (obstacle) throw new QrmiError("containers_unavailable", obstacle);
  if (flags.verify) return flags.quiet ? undefined : print("The bundle is whole, and this machine can run it.");

  const settings = settingsFor(flags, bundle.environment(process.env));
  const asked = requestOf(flags, settings);
  const target = flags.target ?? (flags.keep || flags.extract ? bundle.targetIn(settings.env) : undefined);
  const unpack = (work: Work): Promise<string> => (target ? bundle.keepAt(target, work) : bundle.unpackHere(work));
  const path = await withImageWork((work) => unpack(flags.quiet ? { ...work, onProgress: undefined } : work), settings);
  if (flags.extract) return flags.quiet ? undefined : print(path);

  const root = { kind: "folder", path, isFleeting: !target } as const;
  await startContainer(withAccess({ ...asked, root, command }, settings), settings);
}

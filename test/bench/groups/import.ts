/** An import from a registry on loopback, with an empty cache, beside enroot and the three tools that need no privilege. */

import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { ARCHITECTURE, blob, busybox, descriptor, digestOf, type Image, tar } from "../../containers/images.js";
import { startRegistry } from "../../containers/registry.js";
import { containersAreMissing, Rig } from "../../containers/rig.js";
import type { Running } from "../../support/processes.js";
import { ENROOT_ENV, enrootWorks } from "../enroot.js";
import { measure, outputOf } from "../measure.js";
import { atMost, faster, noMore, type Row } from "../row.js";
import { COMPRESSION, filesInImage, sampleFiles, sizeText } from "../sample-files.js";
import { OWN_MOUNTS, scratchDisk } from "../scratch-disk.js";

const DOCKER = "application/vnd.docker";

/** At gzip's usual level. enroot's first request to docker-registry fails without Docker's media types and a history. */
async function imageOf(tars: Buffer[]): Promise<Image> {
  const packed = await Promise.all(tars.map((each) => promisify(gzip)(each, { chunkSize: 1 << 22 })));
  const layers = packed.map((bytes) => blob(`${DOCKER}.image.rootfs.diff.tar.gzip`, bytes));
  const config = blob(`${DOCKER}.container.image.v1+json`, {
    architecture: ARCHITECTURE,
    os: "linux",
    rootfs: { type: "layers", diff_ids: tars.map(digestOf) },
    history: tars.map(() => ({ created_by: "tar" })),
  });
  const mediaType = `${DOCKER}.distribution.manifest.v2+json`;
  const manifest = { schemaVersion: 2, mediaType, config: descriptor(config), layers: layers.map(descriptor) };
  return { ...blob(mediaType, manifest), blobs: [config, ...layers], children: [] };
}

const tarOf = (names: string[]) =>
  execFileSync("tar", ["-c", "--null", "-T", "-"], { input: names.join("\0"), stdio: "pipe", maxBuffer: 2 ** 31 });

export const obstacle = () => containersAreMissing(["docker-registry", "skopeo", "umoci"]);

export async function run(): Promise<Row[]> {
  const [rig, registry] = [await Rig.start(OWN_MOUNTS), await startRegistry()];
  try {
    const { lists, bytes, files } = sampleFiles();
    const uri = await registry.push("bench", "1", await imageOf(lists.map(tarOf)));
    const disk = scratchDisk(rig);
    const image = join(disk, "out/image.sqsh");
    const toolsScript = `set -e; cd ${disk}
      skopeo --insecure-policy copy --quiet --src-tls-verify=false docker://${registry.host}/bench:1 oci:out/oci:1
      umoci raw unpack --rootless --image out/oci:1 out/root
      mksquashfs out/root ${image} -all-root -no-xattrs -quiet -no-progress ${COMPRESSION}`;
    const env = {
      ENROOT_ALLOW_HTTP: "y",
      ENROOT_CACHE_PATH: join(disk, "out/cache"),
      ENROOT_TEMP_PATH: disk,
      ENROOT_SQUASH_OPTIONS: COMPRESSION,
      XDG_RUNTIME_DIR: rig.home,
    };
    const checked = async (start: () => Running) => {
      await outputOf(rig.user.sh(`cd ${disk} && rm -rf out && mkdir out && sync -f .`));
      const cost = await measure(start());
      if (filesInImage(rig.view.reach(image)) < files) throw new Error("the image lacks files");
      return cost;
    };
    const tiny = await registry.push("tiny", "1", await imageOf([tar(busybox())]));
    const hasEnroot = await enrootWorks(rig, `enroot import -o tiny.sqsh '${tiny}'`, env);
    const enrootImport = () => rig.user.start("enroot", ["import", "-o", image, uri], { ...env, ...ENROOT_ENV });
    const tools = await checked(() => rig.user.start("sh", ["-c", toolsScript], env));
    const ours = await checked(() => rig.startQrun(["container", "import", "-o", image, uri], env));
    const enroot = hasEnroot && (await checked(enrootImport));
    const [title, peerTitle] = [`Import of ${sizeText(bytes, files)}`, "skopeo, umoci and mksquashfs"];
    const time = { title, ours: ours.seconds, unit: "s" } as const;
    const memory = { title: "An import's peak memory", ours: ours.mb, unit: "MB" } as const;
    return [
      { ...time, peerTitle, peer: tools.seconds, target: faster(2) },
      ...(enroot ? [{ ...time, peerTitle: "`enroot import`", peer: enroot.seconds, target: noMore("no slower") }] : []),
      { ...memory, peerTitle, peer: tools.mb, target: atMost(300, " MB") },
    ];
  } finally {
    await Promise.all([rig.stop(), registry.stop()]);
  }
}

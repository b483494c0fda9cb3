/** An import from a registry on loopback, with an empty cache, beside the three tools that do the same without root. */

import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { createReadStream, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { assemble, type Blob, buildImage, OCI } from "../../containers/images.js";
import { startRegistry } from "../../containers/registry.js";
import { containersAreMissing, Rig } from "../../containers/rig.js";
import { measure } from "../measure.js";
import { median } from "../rounds.js";
import { atMost, faster, type Row } from "../row.js";
import { sampleFiles } from "../sample-files.js";

const RUNS = 3;
const SQUASH = "-comp zstd -Xcompression-level 3";

/** A layer from each folder of the sample. */
async function buildLayers(folder: string) {
  const layers: Blob[] = [];
  const diffIds: string[] = [];
  const { lists, bytes, files } = sampleFiles();
  for (const names of lists) {
    const tar = join(folder, "layer.tar");
    execFileSync("tar", ["-cf", tar, "--null", "-T", "-"], { input: names.join("\0"), stdio: "pipe" });
    diffIds.push(await digestOfFile(tar));
    execFileSync("gzip", ["-f", tar]);
    const digest = await digestOfFile(`${tar}.gz`);
    layers.push({
      mediaType: `${OCI}.layer.v1.tar+gzip`,
      digest,
      size: statSync(`${tar}.gz`).size,
      bytes: readFileSync(`${tar}.gz`),
    });
  }
  const [config] = buildImage({ layers: [], diffIds }).blobs;
  return { image: assemble(config, layers), bytes, files };
}

async function digestOfFile(path: string) {
  const hash = createHash("sha256");
  for await (const chunk of createReadStream(path)) hash.update(chunk);
  return `sha256:${hash.digest("hex")}`;
}

export const obstacle = () => containersAreMissing(["docker-registry", "skopeo", "umoci"]);

export async function run(): Promise<Row[]> {
  const [rig, registry] = [await Rig.start(), await startRegistry()];
  try {
    const { image, bytes, files } = await buildLayers(rig.folder);
    const uri = await registry.push("bench", "1", image);
    const peerScript = `set -e
      skopeo --insecure-policy copy --quiet --src-tls-verify=false docker://${registry.host}/bench:1 oci:out/oci:1
      umoci raw unpack --rootless --image out/oci:1 out/root
      mksquashfs out/root out/image.sqsh -all-root -no-xattrs -quiet -no-progress ${SQUASH}`;
    const env = {
      ENROOT_ALLOW_HTTP: "y",
      ENROOT_CACHE_PATH: "out/cache",
      ENROOT_SQUASH_OPTIONS: SQUASH,
      XDG_RUNTIME_DIR: rig.home,
    };
    const contenders = [
      () => rig.startQrun(["container", "import", "-o", "out/image.sqsh", uri], env),
      () => rig.user.start("sh", ["-c", peerScript], env),
    ];
    const results = contenders.map(() => [] as Awaited<ReturnType<typeof measure>>[]);
    for (let run = 0; run < RUNS; run++) {
      for (const [index, start] of contenders.entries()) {
        await rig.user.sh("rm -rf out; mkdir out; sync");
        results[index].push(await measure(start()));
        const listed = execFileSync("unsquashfs", ["-lc", join(rig.home, "out/image.sqsh")], { maxBuffer: 2 ** 28 });
        if (listed.toString().split("\n").length < files) throw new Error("the image lacks files");
      }
    }
    const [ours, peer] = results.map((runs) => median(runs.map(({ seconds }) => seconds)));
    const [oursMb, peerMb] = results.map((runs) => Math.max(...runs.map(({ mb }) => mb)));
    const peerTitle = "skopeo, umoci, mksquashfs";
    const title = `import of ${(bytes / 1e9).toFixed(1)} GB in ${files} files`;
    return [
      { title, ours, peerTitle, peer, unit: "s", target: faster(2) },
      {
        title: "its peak memory, with children",
        ours: oursMb,
        peerTitle,
        peer: peerMb,
        unit: "MB",
        target: atMost(300, " MB"),
      },
    ];
  } finally {
    await Promise.all([rig.stop(), registry.stop()]);
  }
}

/** qrmi-zfs-mount with its real capability. There is no kernel ZFS here, so it is built for tmpfs, which takes any source. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { PACKAGE_ROOT } from "../../../src/host/package.js";
import { User } from "../../slurm/cluster-user.js";
import { Rig } from "../rig.js";
import { depotIsMissing } from "./depot.js";

describe.skipIf(depotIsMissing(["setcap"]))("qrmi-zfs-mount", () => {
  let rig: Rig;
  const mounter = (verb: string, path: string) => rig.user.run("/run/mounter", [verb, path]);

  beforeAll(async () => {
    rig = await Rig.start(["mount -t tmpfs -o mode=755 other /run"]);
    const [source, built] = [join(PACKAGE_ROOT, "native", "zfs-mount.c"), join(rig.folder, "mounter")];
    execFileSync("cc", ["-Wall", "-Wextra", "-Werror", "-D_GNU_SOURCE", '-DFILE_SYSTEM="tmpfs"', source, "-o", built]);
    const setUp = await new User("root", rig.folder, {}, rig.view).sh(`set -e; cd /run
      cp ${built} mounter; setcap cap_sys_admin+ep mounter; mkdir roots hers part ram lax
      mount -t tmpfs -o mode=755,uid=5,nosuid,nodev tank/ada hers; mount -t tmpfs -o uid=5 tank/lax lax; mount -t ramfs tank/ram ram
      mkdir hers/box hers/plain hers/plain/deep hers/foreign roots/x ram/x lax/x; ln -s /etc hers/link; chown -R 5 hers/plain ram
      mount -t tmpfs tank/other hers/foreign; mount --bind hers/plain part`);
    expect(setUp.stderr).toBe("");
  });
  afterAll(() => rig.stop());

  test("mounts a child of the user's own dataset in its place, without setuid and devices, and unmounts it", async () => {
    const mounts = async () => (await rig.user.sh("grep hers/box /proc/self/mounts")).stdout;
    expect([(await mounter("mount", "/run/hers/box")).code, await mounts()]).toEqual([
      0,
      expect.stringMatching(/^tank\/ada\/box \/run\/hers\/box tmpfs rw,nosuid,nodev/),
    ]);
    expect([(await mounter("unmount", "/run/hers/box")).code, await mounts()]).toEqual([0, ""]);
  });

  test.each([
    ["mount", "/run/roots", "not directly in a dataset of yours"],
    ["unmount", "/run/hers", "not directly in a dataset of yours"],
    ["mount", "/run/hers/plain/deep", "not directly in a dataset of yours"],
    ["mount", "/run/part/deep", "not directly in a dataset of yours"],
    ["mount", "/run/ram/x", "not directly in a dataset of yours"],
    ["mount", "/run/lax/x", "needs setuid=off and devices=off"],
    ["mount", "/run/hers/link", "Not a directory"],
    ["mount", "/run/hers/..", "no dataset has such a name"],
    ["mount", "/run/hers/box@old", "no dataset has such a name"],
    ["mount", "/run/hers/foreign", "something is mounted there"],
    ["unmount", "/run/hers/foreign", "its dataset is not mounted there"],
  ])("refuses to %s %s", async (verb, path, why) => {
    expect(await mounter(verb, path)).toMatchObject({ code: 1, stderr: expect.stringContaining(why) });
  });
});

import { existsSync, mkdtempSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { containersAreMissing, type Files, Rig } from "../rig.js";

/** There is no GPU here. This stands in for NVIDIA's program: it notes its arguments, and writes and mounts as that does. */
const NVIDIA_STAND_IN = `#!/bin/sh -e
echo "$@" > "$HOME/nvidia-args"
for rootfs; do :; done
touch "$rootfs/libcuda.so"
echo "$HOME/data/file $rootfs/libcuda.so none bind,ro" | enroot-mount -
`;

describe.skipIf(containersAreMissing())("drop-ins and hooks", () => {
  let rig: Rig;
  let stored: string;
  /** The settings for a site's folder and a user's, which hold these files. */
  const configured = (site: Files, user: Files = {}) => {
    const [ENROOT_SYSCONF_PATH, ENROOT_CONFIG_PATH] = [site, user].map((files) =>
      rig.write(files, mkdtempSync(join(rig.folder, "conf-"))),
    );
    return { ENROOT_SYSCONF_PATH, ENROOT_CONFIG_PATH };
  };
  const sh = (args: string[], script: string, env = {}) =>
    rig.qrun(["container", "start", ...args, "sh", "-c", script], env);
  const printing = (stdout: string) => ({ code: 0, stdout, stderr: "" });

  beforeAll(async () => {
    rig = await Rig.start();
    stored = rig.container("box", {
      "etc/environment": "A=image\nB=image\nC=image\nD=image\nE=image\nF=image\nGONE=1\n",
      "zones/UTC": "the image's\n",
    });
    symlinkSync("/zones/UTC", join(stored, "etc/localtime"));
    rig.container("gpu", {
      "etc/environment":
        "NVIDIA_VISIBLE_DEVICES=all\nNVIDIA_DRIVER_CAPABILITIES=compute,utility\nNVIDIA_REQUIRE_CUDA=cuda>=12 brand=tesla\n",
    });
    rig.write({ "data/file": "data\n", "other/file": "other\n", "tools/nvidia-container-cli": NVIDIA_STAND_IN });
  });
  afterAll(() => rig.stop());

  test("variables, mounts and hooks apply in enroot's order", async () => {
    const says = (word: string) => `#!/bin/sh\necho ${word}\n`;
    const env = configured(
      {
        "environ.d/9.env": "B=site\nC=site",
        "mounts.d/9.fstab": "${HOME}/data /m\n${HOME}/data /n",
        "hooks.d/9.sh": says("site"),
        "hooks.d/off.sh": "exit 1",
        "hooks.d/x.txt": says("no"),
      },
      {
        "environ.d/1.env": "\uFEFFC=user\r\nD=user\r\n",
        "mounts.d/1.fstab": "${HOME}/other /m # the later one covers\r\n",
        "hooks.d/1.sh": `${says("user")}echo "F='hook'" >> $ENROOT_ENVIRON; sed -i /^GONE=/d $ENROOT_ENVIRON; echo "$HOME/data /h" >> $ENROOT_MOUNTS`,
      },
    );
    rig.write({
      conf: 'environ() { echo D=conf; echo E=conf; }\nmounts() { echo "$PWD/other /n"; }\nhooks() { echo conf; echo made > $ENROOT_ROOTFS/made; }\n',
    });
    const args = ["-c", "conf", "-e", "E=flag", "-e", "F=flag", "-e", "G=two\nlines", "box"];
    expect(await sh(args, 'echo $A $B $C $D $E $F "$G" $GONE; cat /m/file /n/file /h/file /made', env)).toEqual(
      printing("site\nuser\nconf\nimage site user conf flag hook two\nlines\nother\nother\ndata\nmade\n"),
    );
    expect(existsSync(join(stored, "made"))).toBe(false);
  });

  test("a hook that was written for enroot works as it is", async () => {
    const hook = `#!/usr/bin/env bash
set -euo pipefail
source "\${ENROOT_LIBRARY_PATH}/common.sh"
common::checkcmd grep enroot-mount
[ -z "\${ENROOT_REMAP_ROOT-}" ] && [ -n "\${ENROOT_ROOTFS_WRITABLE-}" ] && [ -e "\${ENROOT_ROOTFS}/proc/self" ]
common::log INFO "$(common::getpwent | cut -d: -f1) $(grep ^A= "\${ENROOT_ENVIRON}") $(common::envsubst <(:))"
enroot-mount --root "\${ENROOT_ROOTFS}" - << EOF
$(common::realpath data) /opt/site none x-create=dir,bind,ro,nosuid,nodev,private
tmpfs /opt/early tmpfs x-create=dir 0 -1
EOF
cat "\${ENROOT_ROOTFS}/opt/site/file"
echo "PID=\${ENROOT_PID}" >> "\${ENROOT_ENVIRON}"
`;
    rig.container("written", { "etc/environment": "A=1\n" });
    expect(
      await sh(["-w", "written"], "ls /opt; echo $((PID - $$))", configured({ "hooks.d/50-site.sh": hook })),
    ).toEqual({
      code: 0,
      stdout: "data\nsite\n0\n",
      stderr: `[INFO] ${rig.user.name} A=1 \n`,
    });
  });

  test.each([
    [{ "hooks.d/1.sh": "#!/bin/sh\nexit 3\n" }, /the hook .*1.sh failed, with status 3/],
    [{ "hooks.d/1.sh": "#!/bin/sh\r\ntrue\r\n" }, /1.sh was saved for Windows/],
    [{ "mounts.d/1.fstab": "\n/a /b none bind 0 x\n" }, /1.fstab:2: a mount is written/],
  ])("with %j nothing runs, and the cause is named", async (files, message) => {
    const { code, stdout, stderr } = await sh(["box"], "echo ran", configured(files));
    expect([code > 0, stdout, stderr]).toEqual([true, "", expect.stringMatching(message)]);
  });

  test("on a machine that has enroot, its stock hooks give way to ours, and its mounts and the site's own hooks hold", async () => {
    const enroots = "#!/bin/sh\n# Copyright (c) 2020, NVIDIA CORPORATION.\nexit 1\n";
    const system = ["/proc", "/sys", "/dev"].map(
      (path) => `${path} ${path} none x-create=dir,rbind,nosuid,noexec,rslave 0 -1\n`,
    );
    const env = configured({
      ...Object.fromEntries(
        ["10-shadow", "10-cgroups", "50-slurm-pmi", "98-nvidia"].map((name) => [`hooks.d/${name}.sh`, enroots]),
      ),
      "hooks.d/10-home.sh": "#!/bin/sh\necho the site has its own\n",
      "mounts.d/10-system.fstab": `${system.join("")}tmpfs /tmp tmpfs x-create=dir,size=8k,slave 0 -1\n`,
      "enroot.conf": "ENROOT_MOUNT_HOME yes\n",
    });
    const script = "id -un; echo $SLURM_JOB_ID; grep ' /tmp ' /proc/mounts | grep -o size=8k; ls $HOME/data";
    expect((await sh(["box"], script, { ...env, SLURM_JOB_ID: "7" })).stdout).toBe(
      `the site has its own\n${rig.user.name}\n7\nsize=8k\n`,
    );
  });

  test("the user, the home folder and the time zone are the machine's", async () => {
    const env = { ENROOT_MOUNT_HOME: "y" };
    const zone = existsSync("/etc/localtime") ? readFileSync("/etc/localtime").length : 12;
    expect(await sh(["box"], "id -un; echo $HOME; cat ~/data/file /zones/UTC; wc -c < /etc/localtime", env)).toEqual(
      printing(`${rig.user.name}\n${rig.home}\ndata\nthe image's\n${zone}\n`),
    );
    expect(await sh(["--root", "box"], "echo $HOME; cat /root/data/file", env)).toEqual(printing("/root\ndata\n"));
  });

  test("under PMIx, its variables and its server's folder are passed in", async () => {
    const env = {
      PMIX_RANK: "3",
      PMIX_SERVER_TMPDIR: join(rig.home, "data"),
      PMIX_GDS_MODULE: "hash",
      SLURM_PROCID: "3",
    };
    expect(await sh(["box"], "echo $PMIX_RANK $SLURM_PROCID $PMIX_MCA_gds; ls $PMIX_SERVER_TMPDIR", env)).toEqual(
      printing("3 3 hash\nfile\n"),
    );
  });

  test("GPUs are asked of nvidia-container-cli, with the host's choice before the image's", async () => {
    const env = { PATH: `${rig.home}/tools:${rig.user.env.PATH}`, NVIDIA_VISIBLE_DEVICES: "1,2" };
    expect(await sh(["gpu"], "cat /libcuda.so", env)).toEqual(printing("data\n"));
    expect(rig.user.read("nvidia-args")).toMatch(
      /^--user configure --no-cgroups --ldconfig=@\/\S+ --device=1,2 --compute --utility --require=cuda>=12 brand=tesla \/\S+\n$/,
    );
    expect(await sh(["gpu"], "ls /libcuda.so", { ...env, NVIDIA_VISIBLE_DEVICES: "void" })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^ls:/),
    });
  });

  test("only the chosen InfiniBand adapters show, of two that are made up in a private /sys/class", async () => {
    const adapter = (n: number) => `mkdir -p /sys/class/pci/${n}/mlx5_${n} /sys/class/pci/${n}/uverbs${n}
      echo mlx5_${n} > /sys/class/pci/${n}/uverbs${n}/ibdev; touch /dev/infiniband/uverbs${n}
      ln -s ../pci/${n}/mlx5_${n} /sys/class/infiniband/; ln -s ../pci/${n}/uverbs${n} /sys/class/infiniband_verbs/`;
    const script = `set -e; mkdir dev; for name in null zero; do touch dev/$name; mount --bind /dev/$name dev/$name; done
      mount --rbind dev /dev; mount -t tmpfs none /sys/class; mkdir /sys/class/infiniband /sys/class/infiniband_verbs /dev/infiniband
      echo 6 > /sys/class/infiniband_verbs/abi_version; touch /dev/infiniband/rdma_cm; ${adapter(0)}; ${adapter(1)}
      qrun container start -e MELLANOX_VISIBLE_DEVICES=1 box sh -c 'cd /sys/class; ls /dev/infiniband; echo infiniband*/*; cat infiniband_verbs/*/ibdev'
      MELLANOX_VISIBLE_DEVICES=2 qrun container start box true`;
    expect(await rig.user.run("unshare", ["-rm", "sh", "-c", script])).toMatchObject({
      stdout: "rdma_cm\nuverbs1\ninfiniband/mlx5_1 infiniband_verbs/abi_version infiniband_verbs/uverbs1\nmlx5_1\n",
      stderr: expect.stringContaining('names "2", but this machine has 0 (mlx5_0), 1 (mlx5_1).'),
    });
  });
});

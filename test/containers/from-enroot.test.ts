import { readdirSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { containersAreMissing, Rig } from "./rig.js";

/** The files that enroot 4.1.2's import gives an image that has an entrypoint, a command, a variable and a volume. */
const STARTUP_FILES = {
  "etc/rc": [
    "# enroot-provenance: docker://app",
    'mkdir -p "/w" 2> /dev/null',
    'cd "/w" && unset OLDPWD || exit 1',
    "if [ -s /etc/rc.local ]; then\n    . /etc/rc.local\nfi",
    "if [ $# -gt 0 ]; then\n    exec 'sh' '-c' \"$@\"\nelse",
    "    exec 'sh' '-c' 'touch /vol/new && echo $PWD $K'\nfi\n",
  ].join("\n"),
  "etc/rc.local": "# Only a comment.\n",
  "etc/environment": "PATH=/bin\nK=v w\n",
  "etc/fstab": `\${ENROOT_ROOTFS}/vol /vol none x-create=dir,bind,rw,nosuid,nodev\n`,
  "w/": "",
};

describe.skipIf(containersAreMissing())("what was made for enroot", () => {
  let rig: Rig;
  beforeAll(async () => {
    rig = await Rig.start();
    rig.image("app.sqsh", STARTUP_FILES);
  });
  afterAll(() => rig.stop());

  test("an image starts with its own command, folder, variables and volume", async () => {
    expect(await rig.qrun(["container", "start", "app.sqsh"])).toEqual({ code: 0, stdout: "/w v w\n", stderr: "" });
  });

  test("in a stored container, a volume that no layer has a folder for lasts too", async () => {
    const root = rig.container("app", STARTUP_FILES);
    expect(await rig.qrun(["container", "start", "app"])).toMatchObject({ code: 0 });
    expect(readdirSync(join(root, "vol"))).toEqual(["new"]);
  });

  test("a hook may delete the files of variables and mounts", async () => {
    rig.write({ "conf.sh": 'hooks() { rm "$ENROOT_ENVIRON" "$ENROOT_MOUNTS"; }\n' });
    const ran = await rig.qrun(["container", "start", "--conf", "conf.sh", "app.sqsh", "echo [$K]"]);
    expect(ran).toEqual({ code: 0, stdout: "[]\n", stderr: "" });
  });
});

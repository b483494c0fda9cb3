/** The manual's examples of containers. A local registry has the images. */
import { readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { REGISTRY_USER, type Registry, startRegistry } from "../containers/registry.js";
import { containersAreMissing, IS_ROOT, Rig, writeFiles } from "../containers/rig.js";
import { User } from "../slurm/cluster-user.js";
import { example, transcript } from "./pages.js";
import { PYTHON_IMAGE } from "./python-image.js";

describe.skipIf(containersAreMissing(["docker-registry"]))("the manual's containers", () => {
  let rig: Rig;
  let registry: Registry;
  let python: Record<string, string>;
  async function sh(text: string) {
    const { code, stdout, stderr } = await rig.user.sh(`set -e\n${text}`);
    expect(code, stderr).toBe(0);
    return stdout;
  }

  beforeAll(async () => {
    [rig, registry] = await Promise.all([Rig.start(), startRegistry({ password: "two words" })]);
    python = { "docker://python:3.12-slim": await registry.push("python", "3.12-slim", PYTHON_IMAGE) };
    const login = { "registry.example.org": registry.host, ada: REGISTRY_USER };
    rig.write({ ".credentials": example("images.md", "machine ", login) }, rig.paths.config);
    rig.user.env.ENROOT_ALLOW_HTTP = "y";
    const output = await sh(
      `chmod 600 ${rig.paths.config}/.credentials\n${example("containers.md", "export", python)}`,
    );
    expect(output).toContain("vqe.py in /work with qiskit pyzmq");
  });
  afterAll(() => Promise.all([rig.stop(), registry.stop()]));

  test("images", async () => {
    const torch = await registry.push("nvidia/pytorch", "25.01-py3", PYTHON_IMAGE);
    const pulls = example("images.md", "digest", { ...python, "docker://nvcr.io#nvidia/pytorch:25.01-py3": torch });
    expect(await sh(`mkdir pulls; cd pulls\n${pulls}`)).toMatch(
      `python+3.12-slim.sqsh\ntorch\n${PYTHON_IMAGE.digest}\n`,
    );
  });

  test("settings, a hook and a script", async () => {
    const site = join(rig.home, "site");
    const mine = { "/scratch": rig.home };
    writeFiles(site, {
      "enroot.conf": example("hooks.md", "ENROOT_CACHE_PATH", mine),
      "hooks.d/60-site-mpi.sh": example("hooks.md", "60-site-mpi.sh", { "/opt/mpi /": `${site} /` }),
    });
    const settings = await sh(`unset ENROOT_DATA_PATH; ENROOT_SYSCONF_PATH=${site} qrun container info`);
    expect(settings).toContain(`${rig.home}/${rig.user.uid}/containers`);
    rig.user.write("script", example("hooks.md", "qrun container batch"));
    const output = await sh(`ENROOT_SYSCONF_PATH=${site} SLURM_CPUS_PER_TASK=3 ./script vqe.py`);
    expect(output).toBe("vqe.py in /work with qiskit pyzmq, threads=3 /opt/mpi/lib\n");
  });

  test("a copy-on-write store", async () => {
    const output = await sh(`export ENROOT_DATA_PATH=$PWD/overlay\n${example("stores.md", "--name b")}`);
    expect(output).toMatch(/^a\nb\nvqe.py in \/ with qiskit pyzmq.*\nID .*\n\w{12} +live .* 2 /);
    const words = (text: string) => /^ID .*/m.exec(text)[0].split(/ +/);
    expect(words(transcript(example("stores.md", "$ qrun container templates")).output)).toEqual(words(output));
  });

  test.skipIf(!IS_ROOT)("root's templates", async () => {
    const [site, shared] = ["sharing", "shared"].map((name) => join(rig.folder, name));
    const places = { "/etc/enroot": site, "/local/qrmi-shared": shared, "/images": rig.home };
    const root = new User("root", rig.folder, { ENROOT_SYSCONF_PATH: site }, rig.view);
    const steps = example("stores.md", "ENROOT_SHARED_DATA_PATH", places);
    expect(await root.sh(`set -e; mkdir ${site}\n${steps}`)).toMatchObject({ code: 0 });
    await sh(`export ENROOT_SYSCONF_PATH=${site} ENROOT_DATA_PATH=$PWD/borrowed ENROOT_STORAGE_BACKEND=overlay
      qrun container create qiskit.sqsh`);
    expect(readlinkSync(join(rig.home, "borrowed/qiskit/template"))).toContain(`${shared}/.shared/`);
  });

  test("a pointer", async () => {
    const uri = python["docker://python:3.12-slim"];
    const env = "export ENROOT_DATA_PATH=$PWD/pointed ENROOT_STORAGE_BACKEND=overlay";
    await sh(`${env}; qrun container import --format pointer --output pointer ${uri}`);
    const keys = (text: string) => text.replace(/=.*/g, "");
    expect(keys(readFileSync(join(rig.home, "pointer"), "utf8"))).toBe(keys(example("stores.md", "enroot-zfs-image")));
  });
});

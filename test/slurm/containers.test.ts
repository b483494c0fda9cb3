/** The plugin's container flags, on a real cluster and a real registry, as ordinary users. */
import { existsSync, readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { PACKAGE_ROOT } from "../../src/host/package.js";
import { buildImage, busybox, squashImage } from "../containers/images.js";
import { type Registry, startRegistry } from "../containers/registry.js";
import { containersAreMissing, squash, tinyRoot } from "../containers/rig.js";
import { example } from "../docs/pages.js";
import { PYTHON_FILES } from "../docs/python-image.js";
import { pythonRoot } from "../launch/python-root.js";
import { FLIP } from "../support/payloads.js";
import { PYTHON } from "../support/processes.js";
import { eventually } from "../support/scratch.js";
import { configFor } from "../support/vendor.js";
import { missing, notice, says, sharedSite } from "./shared-site.js";

const FLIP_2 = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; creg c[2]; x q[0]; measure q -> c;';
const printing = (stdout: string) => ({ code: 0, stdout, stderr: "" });
const lines = (text: string) => text.trim().split("\n").sort();

describe.skipIf(missing || containersAreMissing(["docker-registry"]))(`containers in jobs${notice}`, () => {
  const rig = sharedSite(["--backend", "fez"], (direct) => ({
    config: configFor(direct, { name: "ibm_fez", backend: "fez" }),
  }));
  let registry: Registry;
  let tiny: string;
  let python: string;
  let name: string;
  const imageSaying = (text: string) =>
    buildImage({
      layers: [
        busybox(),
        [
          { name: "entry", content: '#!/bin/sh\necho "entry $A"\nexec "$@"', mode: 0o755 },
          { name: "only-here", content: `#!/bin/sh\necho ${text} "$@"`, mode: 0o755 },
        ],
      ],
      config: { Env: ["PATH=/bin:/", "A=image"], Entrypoint: ["/entry"] },
    });
  const image = imageSaying("first");
  const srun = (flags: string[], script: string, env = {}) => rig.ada.run("srun", [...flags, "sh", "-c", script], env);

  beforeAll(async () => {
    registry = await startRegistry();
    name = (await registry.push("team/app", "1", image)).replace("docker://", "");
    const { folder } = rig.site.cluster;
    tiny = squash(tinyRoot(join(folder, "tiny"), { marker: "packed\n" }), join(folder, "tiny.sqsh"));
    python = squash(pythonRoot(join(folder, "python")), join(folder, "python.sqsh"));
    rig.ada.env.ENROOT_ALLOW_HTTP = "y";
    rig.ada.write("app.toml", `image = "${name}"\nwritable = true\nmounts = ["\${HOME}:/home"]\nenv.A = "file"`);
  });
  afterAll(() => registry?.stop());

  test("a hybrid program gets its result from its job's QPU, in an image with neither our package nor Node", async () => {
    const { ada, site, direct } = rig;
    ada.write("qiskit.toml", `image = "${python}"\nmounts = [".:/work"]\nworkdir = "/work"`);
    ada.write("vqe.py", readFileSync(join(PACKAGE_ROOT, "examples", "vqe.py")));

    const { stdout, stderr } = await ada.sh("srun --qpu=ibm_fez --environment=./qiskit.toml python vqe.py");
    expect(stdout, stderr).toMatch(/^found/m);
    const [, found, tasks] = /found (\S+) in (\d+) tasks/.exec(stdout).map(Number);
    // The start has an energy of -2.6. With shot noise the optimiser stops early.
    expect(found).toBeLessThan(-2.5);
    expect((await direct.state()).jobs).toHaveLength(tasks);
    expect(await site.admin("usage", "--by", "user")).toMatchObject([{ user: "nobody", tasks }]);
  });

  test("a bundled program reaches its job's QPU, with no qrun or Node on the PATH", async () => {
    const { ada, direct } = rig;
    ada.write(
      "vqe.py",
      `from qrmi import SamplerV2\nfrom qiskit import qasm2\nprint(SamplerV2().run([qasm2.loads('${FLIP_2}')], shots=5).result()[0].data.c.get_counts())`,
    );
    const steps = example("bundles.md", "--desc", { "./qiskit.run": "env PATH=$PWD/bare ./qiskit.run" });
    const bare = await ada.sh(
      `set -e; ln -s ${python} qiskit.sqsh; mkdir bare; /bin/busybox --install -s bare\n${steps}`,
    );
    expect(bare).toEqual(printing(`${ada.folder}/qiskit.run\n{'01': 5}\n`));
    expect((await direct.state()).jobs).toHaveLength(1);
  });

  test("ranks in a container share one task, with qrun lent to them", async () => {
    const flags = ["-n2", "--qpu=ibm_fez", "--environment=./app.toml", "--container-remap-root"];
    expect(await srun(flags, "qrun sample /home/flip.qasm /home/out --shots 5")).toMatchObject({ code: 0 });
    expect(JSON.parse(rig.ada.read("out/counts.json"))).toEqual([{ c: { "01": 5 } }]);
    expect((await rig.direct.state()).jobs).toHaveLength(1);
  });

  test("a node's tasks share one container and one pull, and it ends with the step", async () => {
    const before = await registry.downloads(image.blobs[2].digest);
    const script = `touch /rank-$SLURM_PROCID; until [ $(ls /rank-* | wc -l) = 3 ]; do sleep 0.1; done
      echo $SLURM_NODEID $SLURM_PROCID $(id -u) $(ls /rank-*) $(readlink /proc/self/ns/mnt)`;
    const env = { EDF_IMAGESTORE: `${rig.ada.folder}/fresh`, ENROOT_CACHE_PATH: `${rig.ada.folder}/fresh-layers` };
    const { stdout, stderr } = await srun(
      ["-N2", "--ntasks-per-node=3", "--environment=./app.toml", "--no-container-entrypoint"],
      script,
      env,
    );
    expect(lines(stdout.replace(/ mnt:.*/g, "")), stderr).toEqual(
      [0, 1, 2, 3, 4, 5].map((rank) =>
        rank < 3 ? `0 ${rank} 65534 /rank-0 /rank-1 /rank-2` : `1 ${rank} 65534 /rank-3 /rank-4 /rank-5`,
      ),
    );
    expect(new Set(stdout.match(/mnt:.*/g)).size).toBe(2);
    expect((await registry.downloads(image.blobs[2].digest)) - before).toBe(1);
    await eventually(
      async () => (await rig.ada.sh("qrun container list --fancy")).stdout.trim().split("\n").length === 1,
    );
  });

  test("a task keeps its arguments, exit status, limits and PMI descriptor", async () => {
    const command = ["only-here", "two words", "", "--help"];
    expect(await rig.ada.run("srun", [`--container-image=${name}`, ...command])).toMatchObject({
      code: 0,
      stdout: "first two words  --help\n",
    });
    const init =
      'echo "cmd=init pmi_version=2 pmi_subversion=0" >&$PMI_FD; head -n 1 <&$PMI_FD; ulimit -n; echo $NODE_OPTIONS; exit 7';
    const script = `ulimit -S -n 999; NODE_OPTIONS=--nonsense srun --mpi=pmi2 --container-image=${tiny} sh -c '${init}'`;
    expect(await rig.ada.sh(script)).toMatchObject({
      code: 7,
      stdout: expect.stringMatching(/^cmd=response_to_init rc=0.*\n999\n--nonsense\n$/),
    });
  });

  test("pyxis's flags and variables work, and its image follows the tag", async () => {
    const moving = (await registry.push("team/app", "moving", image)).replace("docker://", "");
    const script =
      "only-here $A $B $(id -u) $(pwd); touch /new 2> /dev/null || echo read-only; ls flip.qasm; ls /sys/class/net";
    const flags = [
      "--container-mounts=.:/data:ro,tmpfs:/fast",
      "--container-workdir=/data",
      "--container-env=A",
      "--container-entrypoint",
      "--container-remap-root",
      "--container-readonly",
      "--container-unshare=net",
    ];
    expect(await srun([`--container-image=${moving}`, ...flags], script, { A: "host", B: "host" })).toMatchObject({
      stdout: "entry host\nfirst host host 0 /data\nread-only\nflip.qasm\nlo\n",
    });
    await registry.push("team/app", "moving", imageSaying("second"));
    const env = { A: "host", PYXIS_CONTAINER_IMAGE: moving, PYXIS_CONTAINER_MOUNT_HOME: "1" };
    expect(await srun([], "only-here $A; cd; ls flip.qasm", env)).toMatchObject({
      stdout: "second image\nflip.qasm\n",
    });
  });

  test.each(["dir", "overlay"])("in the %s store, a named container is kept, joined and saved", async (backend) => {
    const { ada } = rig;
    const job = await ada.sbatch(
      ["-n2"],
      `set -e; step="srun -n1 --overlap"; rm -f up
      export ENROOT_STORAGE_BACKEND=${backend} ENROOT_DATA_PATH=$HOME/${backend}
      $step --container-image=${tiny} --container-name=box --container-writable sh -c 'echo kept > /kept'
      SEED=1 $step --container-name=box --container-mounts=.:/work sh -c 'cd /etc; cat /kept; echo shared > /tmp/live; touch /work/up
        until [ -e /tmp/done ]; do sleep 0.1; done' &
      until [ -e up ]; do sleep 0.1; done
      $step --container-name=box --container-remap-root true 2>&1 | grep -o 'does not get its.*'
      SEED=2 $step --container-name=box:exec sh -c 'cat /tmp/live; ls /work/up; echo $SEED $PWD; touch /tmp/done'; wait
      ! $step --container-image=${tiny} --container-save=never.sqsh --container-mounts=/absent true 2> /dev/null
      $step --container-name=box:exec true 2>&1 | grep -o 'needs it to be running'
      srun --container-image=${tiny} --container-writable --container-save=saved.sqsh sh -c 'sleep 0.$SLURM_PROCID; touch /by-$SLURM_PROCID'
      $step --container-image=./saved.sqsh ls /by-0 /by-1; qrun container list`,
    );
    await rig.site.cluster.untilEnded(job);
    expect(ada.output(job)).toBe(
      "kept\ndoes not get its choice of user.\nshared\n/work/up\n2 /\nneeds it to be running\n/by-0\n/by-1\npyxis_box\n",
    );
  });

  test("a batch script runs in its job's environment as that was at submission", async () => {
    const { ada, site } = rig;
    ada.write("later.toml", `image = "${tiny}"\nenv.A = "as submitted"`);
    const job = await ada.sbatch(
      ["--hold", "--export=NONE"],
      "#SBATCH --environment=./later.toml\ncat /marker; echo $A",
    );
    ada.write("later.toml", "not TOML");
    await ada.run("scontrol", ["release", job]);
    await site.cluster.untilEnded(job);
    expect(ada.output(job)).toBe("packed\nas submitted\n");
  });

  test("the manual's environment and its packed Python", async () => {
    const { ada } = rig;
    const image = squashImage(join(rig.site.cluster.folder, "qiskit.sqsh"), PYTHON_FILES);
    const sh = (script: string) => ada.sh(`set -e; cd manual\n${script}`, { SCRATCH: `${ada.folder}/envs` });
    await ada.sh(`mkdir manual; ${PYTHON} -m venv --without-pip envs/qiskit`);
    ada.write("manual/vqe.py", "import sys; print(sys.prefix)");
    ada.write("manual/payload.json", JSON.stringify({ pubs: [[FLIP, null, 5]] }));
    const pulled = { "registry.example.org#team/qiskit:2.6": image };
    ada.write("manual/qiskit.toml", example("environments.md", "# qiskit.toml", pulled));

    const used = await sh(
      example("environments.md", "--environment=", { "qrun sample": "srun --qpu=ibm_fez qrun sample" }),
    );
    expect([used.code, used.stdout.match(/^vqe.py in \/work .*threads=4/gm)?.length], used.stderr).toEqual([0, 2]);
    expect(JSON.parse(ada.read("manual/out/counts.json"))).toEqual([{ c: { "01": 5 } }]);

    const packed = await sh(example("environments.md", "venv pack", { "-n 512": "-n 2" }));
    expect(packed.stdout, packed.stderr).toBe(
      `${ada.folder}/manual/qiskit.sqsh\n${`${ada.folder}/envs/qiskit\n`.repeat(3)}`,
    );
  });

  test("--venv needs no image, and a job's steps have it too", async () => {
    const script = `set -e; ${PYTHON} -m venv --without-pip env; echo 'print("packed")' > $(echo env/lib/*/site-packages)/mine.py
      qrun venv pack env; rm -r env/*`;
    expect(await rig.ada.sh(script)).toMatchObject({ code: 0 });
    const job = await rig.ada.sbatch(["-n2", "--venv=env.sqsh"], "python -m mine; srun python -m mine");
    await rig.site.cluster.untilEnded(job);
    expect(rig.ada.output(job)).toBe("packed\npacked\npacked\n");
  });

  test.each([
    ["--environment=absent", 'no environment "absent"'],
    ["--environment=./flip.qasm", "flip.qasm:1: this is not TOML"],
    ["--container-writable", "--container-writable needs --container-image"],
    ["--container-image=a --container-mounts=data", '--container-mounts: the mount "data"'],
    ["--container-image=a --container-name=a/b", "--container-name=a/b"],
    ["--container-image=./a.sqsh --multi-prog", "--multi-prog cannot have a container"],
  ])("%s is refused at submission", async (flags, message) => {
    rig.ada.write("tasks", "0 true");
    expect(await rig.ada.sh(`srun ${flags} tasks`)).toMatchObject(says(1, message));
  });

  test("a file that is not there at submission is warned of, as an earlier job may yet make it", async () => {
    const { code, stderr } = await rig.ada.sh("sbatch --hold --container-image=./a.sqsh --venv=b.sqsh --wrap true");
    expect([code, stderr.match(/\w\.sqsh here/g)]).toEqual([0, ["a.sqsh here", "b.sqsh here"]]);
  });

  test("an image that cannot be had fails the step, says why, and runs nothing outside", async () => {
    const { code, stderr } = await srun(["-n3", `--container-image=${name}2`], "touch ran-outside");
    expect([code === 0, existsSync(join(rig.ada.folder, "ran-outside"))]).toEqual([false, false]);
    expect(stderr).toMatch(/^qrun: .*team\/app.*12/m);
  });

  test("a site that has pyxis turns its flags off, or all of them", async () => {
    const { cluster } = rig.site;
    const line = readFileSync(join(cluster.folder, "plugstack.conf"), "utf8").trim();
    onTestFinished(() => cluster.setPlugstack(line));
    const offered = async () => (await rig.ada.sh("srun --help")).stdout.match(/--(qpu|venv|container-image)=/g);
    expect(await offered()).toEqual(["--qpu=", "--venv=", "--container-image="]);
    cluster.setPlugstack(`${line} containers=no-pyxis`);
    expect(await offered()).toEqual(["--qpu=", "--venv="]);
    const outside = readlinkSync(`/proc/self/ns/user`);
    expect(await srun([], "readlink /proc/self/ns/user", { PYXIS_CONTAINER_IMAGE: tiny })).toEqual(
      printing(`${outside}\n`),
    );
    cluster.setPlugstack(`${line} containers=off`);
    expect(await offered()).toEqual(["--qpu="]);
  });
});

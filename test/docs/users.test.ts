/** The manual's examples that need neither Slurm nor containers. */
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Emulator } from "../support/emulator.js";
import { FLIP, IQM_FLIP, piPulse } from "../support/payloads.js";
import { Account, startSite } from "../support/site.js";
import { configFor } from "../support/vendor.js";
import { example, transcript } from "./pages.js";
import { shellOf } from "./shell.js";

const outcomesOf = (account: Account) => Object.keys(account.read("out/counts.json")[0].meas).sort();

test("with no set-up", async () => {
  const user = new Account();
  const sh = shellOf(user);
  const { script, output } = transcript(example("README.md", "--seed 7"));
  const steady = (text: string) => text.replace(/Task \w+ (.*) in [\d.]+ m?s/, "$1");
  expect(steady(await sh(script))).toBe(steady(output));

  expect(await sh(example("qrun.md", "qrun hold", { "examples/vqe.py": "examples/bell.py" }))).toMatch(/^00 \d+\n11/);

  user.write("payload.json", { pubs: [[FLIP]] });
  const keyed = example("keys.md", "qrun sample");
  await sh(keyed + keyed);
  expect(await user.json("tasks", "--key", "study 7, step 12")).toMatchObject([{ state: "completed" }]);

  mkdirSync(join(user.folder, "circuits"));
  user.write("circuits/bell.qasm", FLIP);
  user.write("ansatz.qasm", 'include "stdgates.inc"; input float a; qubit[2] q; ry(a) q[0];');
  user.write("list.jsonl", example("sweeps.md", "theta-0.1"));
  await sh("qrun sweep list.jsonl run/ --local --num-shards 1");
  const [counted, zz] = await user.json("sweep", "gather", "run/");
  expect([counted.outcome, zz.name, zz.value]).toEqual(["01", "theta-0.1", expect.closeTo(Math.cos(0.1), 1)]);
});

test("the README's rehearsal of an IBM site", async () => {
  const user = new Account();
  await shellOf(user)(example("README.md", "qrun emulate"));
  expect([outcomesOf(user), user.read("out/task.json").resource]).toEqual([["000", "111"], "emulated"]);
});

test("a service of one's own", async () => {
  const user = new Account();
  user.write("qpu.conf", "name=mine type=simulator");
  const script = example("service.md", "qrun serve", { "/tmp/my-qrmi": join(user.folder, "sockets") });
  expect(await shellOf(user)(script)).toMatch(/^mine +simulator/m);
});

test("each vendor's page", async () => {
  await using ibm = await Emulator.start("qiskit-runtime");
  await using iqm = await Emulator.start("iqm-server");
  await using pasqal = await Emulator.start("pasqal-cloud");
  const site = await startSite(
    [
      configFor(ibm, { name: "ibm_fez", apikey: undefined, crn: undefined }),
      configFor(iqm, { name: "garnet" }),
      configFor(pasqal, { name: "FRESNEL", backend: "EMU_FREE" }),
    ].join("\n"),
  );
  const sh = shellOf(site);
  const key = { "APIKEY=…": `APIKEY=${ibm.key}`, "crn:v1:bluemix:public:quantum-computing:eu-de:…": ibm.crn };
  await sh(example("ibm.md", "QRMI_IBM_APIKEY", key));
  expect(outcomesOf(site)).toEqual(["000", "111"]);

  site.write("job.json", { circuits: [IQM_FLIP] });
  await sh(example("iqm.md", "qrun sample"));
  expect(site.read("out/counts.json")).toEqual([{ m: { "10": 1000 } }]);

  site.write("sequence.json", piPulse(0));
  await sh(example("pasqal.md", "qrun sample"));
  expect(site.read("out/counts.json")).toEqual([{ counter: { "1": 100 } }]);

  await sh(example("emulators.md", "/emulator/faults", { "http://127.0.0.1:PORT": new URL(iqm.url).origin }));
  expect((await iqm.state()).faults).toMatchObject([{ on: "status", do: 503, times: 3, skip: 1 }]);
});

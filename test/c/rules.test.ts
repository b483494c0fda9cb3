import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { endpointSample, savedFiles, UPSTREAM_CONFIG } from "../files/ways.js";
import { isolatedEnv } from "../support/processes.js";
import { eventually, scratch, scratchFile } from "../support/scratch.js";
import { Driver, PAYLOAD, refusal, STATE, TYPE } from "./driver.js";
import { type Behaviour, MockService } from "./mock-service.js";
import { compile, headersAreMissing } from "./sanitized.js";

const missing = headersAreMissing();

const INFO = {
  name: "q",
  type: "simulator",
  programs: ["sampler", "iqm"],
  usual_mode: "shared",
  user_variables: ["KEY"],
};
const SAMPLE = [PAYLOAD.primitive, "{}", "sampler"];

describe.skipIf(missing)(`qrmi.h, with no service or a mock of one${missing ? ` (${missing})` : ""}`, () => {
  let folder: string;
  let program: string;

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "qrmi-c-"));
    program = await compile("drive", folder);
  });
  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  /** No `qrun` can start a service for it, unless a test names one. */
  function drive(env = {}, home = scratch()) {
    return new Driver([program], home, { ...isolatedEnv(home), RUST_LOG: "", QRMI_QRUN: join(home, "absent"), ...env });
  }

  async function mock(behaviours: Record<string, Behaviour> = {}) {
    const service = new MockService(`ipc://${scratch()}/socket`);
    service.behaviour = (request) => behaviours[request.op]?.(request) ?? [{ result: INFO }];
    onTestFinished(() => service.stop());
    const ops = () => service.requests.map(({ op }) => op);
    return Object.assign(await service.start(), { ops });
  }

  async function openAt(service: MockService, env = {}, name = "q", type = TYPE.compute) {
    const c = drive({ QRMI_ENDPOINT: service.endpoint, ...env });
    return [c, await c.call("new", name, type)] as const;
  }

  test("a payload past the stated limit is never sent, and a request at a limit that frees up is sent again", async () => {
    const busy = [{ error: { code: "limit_exceeded", message: "busy", limit: "max_open_requests", retry: true } }];
    const service = await mock({
      hello: () => [{ result: { limits: { max_payload_bytes: 2 ** 20 + 1 } } }],
      "task.submit": () => [busy.pop() ?? { result: {} }],
    });
    const [c, qpu] = await openAt(service);
    const start = (bytes: number) => c.attempt("start", qpu, PAYLOAD.primitive, "{}".padEnd(bytes), "sampler");
    expect(await start(2 ** 20 + 2)).toEqual(refusal(109, /has 1048578 bytes, .* max_payload_bytes=1048577\./));
    expect(service.ops()).not.toContain("task.submit");
    expect(await start(2 ** 20 + 1)).toMatchObject({ code: 0 });
    expect(service.ops().filter((op) => op === "task.submit")).toHaveLength(2);
  });

  describe("finding the service", () => {
    test("a simulator never stands in where there is a sign of QPUs", async () => {
      const home = scratch();
      const c = drive({}, home);
      const local = () => c.attempt("new", "local", TYPE.simulator);
      expect(await local()).toEqual(refusal(100, /cannot run .*absent to start the service: No such file/));
      for (const name of ["QRMI_LEASE", "SLURM_QPU_NAMES", "QRMI_JOB_QPU_RESOURCES", "SLURM_JOB_QPU_RESOURCES"]) {
        await c.call("setenv", name, "x");
        expect(await local()).toEqual(refusal(100, new RegExp(`job has QPUs \\(${name} is set\\).*etc/endpoint`)));
        await c.call("setenv", name);
      }
      mkdirSync(join(home, "etc"));
      writeFileSync(join(home, "etc/qpu.conf"), "");
      expect(await local()).toEqual(refusal(100, /site has QPUs/));
      await c.call("setenv", "QRMI_NO_SERVICE", "so it was outside.");
      for (const type of [TYPE.simulator, TYPE.compute])
        expect(await c.attempt("new", "local", type)).toEqual(refusal(100, /^so it was outside\.$/));
    });

    test("the site's file names it, unless QRMI_ENDPOINT does", async () => {
      const [service, home] = [await mock(), scratch()];
      const c = drive({ QRMI_CONFIG_DIR: home, QRMI_CONNECT_SECONDS: "60" }, home);
      const withFile = (text: string) => {
        writeFileSync(join(home, "endpoint"), text);
        return c.attempt("new", "q", TYPE.compute);
      };
      for (const text of ["", "tcp://127.0.0.1:0", `${service.endpoint}\n${service.endpoint}`])
        expect(await withFile(text)).toEqual(refusal(114, /\/endpoint/));
      expect((await withFile(`\ufeff ${service.endpoint} \r\n`)).code).toBe(0);
      await c.call("setenv", "QRMI_ENDPOINT", `ipc://${home}/absent`);
      await c.call("setenv", "QRMI_CONNECT_SECONDS", "soon");
      expect(await withFile("")).toEqual(refusal(114, /QRMI_CONNECT_SECONDS must be a number/));
      await c.call("setenv", "QRMI_CONNECT_SECONDS", "0.1");
      expect(await withFile("")).toEqual(refusal(100, /no answer from the service at .*absent in 0.1 s/));
    });

    test("a resource that the site leaves to its users is defined on the embedded one", async () => {
      const site = await mock({ "resource.find": () => [{ result: { ...INFO, left_to_users: true } }] });
      const [embedded, home] = [await mock(), scratch()];
      writeFileSync(join(home, "qrun"), `#!/bin/sh\necho ${embedded.endpoint}`, { mode: 0o755 });
      const [c, q] = await openAt(site, { QRMI_QRUN: join(home, "qrun"), QRMI_LEASE: "the-job's" });
      await c.call("start", q, ...SAMPLE);
      expect([site.ops(), embedded.ops()]).toEqual([
        ["resource.find"],
        ["resource.define", "task.submit", "task.confirm"],
      ]);
      expect(embedded.requests[1].args).toMatchObject({ detach: true });
    });

    test("`qrun`, or a container's starter, gives the embedded one or the reason", async () => {
      const [service, home] = [await mock(), scratch()];
      const script = '#!/bin/sh\necho "qrun: $* in $QRMI_HOME [$QRMI_JOB_QPU_RESOURCES]." >&2';
      writeFileSync(join(home, "qrun"), script, { mode: 0o755 });
      const c = drive({ QRMI_QRUN: join(home, "qrun"), QRMI_HOME: "here", QRMI_JOB_QPU_RESOURCES: "q" }, home);
      expect((await c.attempt("new", "q", TYPE.compute)).error).toBe(`endpoint --embedded in ${home}/here [].`);

      const starter = createServer((link) => link.end(`a warning\n${service.endpoint}\n`)).listen(
        join(home, "starter"),
      );
      onTestFinished(() => void starter.close());
      const own = { q_QRMI_A: "1", q_OTHER: "2", r_QRMI_A: "3", PASQAL_B: "4", HTTPS_PROXY: "127.0.0.1:9" };
      await drive({ ...own, QRMI_STARTER: join(home, "starter") }).call("new", "q,set", TYPE.iqm);
      const { name, type, environment } = service.requests[0].args;
      expect([name, type]).toEqual(["q,set", "iqm-server"]);
      expect(environment).toMatchObject({ q_QRMI_A: "1", PASQAL_B: "4", https_proxy: "127.0.0.1:9" });
      expect(Object.keys(environment as object).filter((key) => /^(q_OTHER|r_|PATH)/.test(key))).toEqual([]);
    });
  });

  describe("what it sends", () => {
    test("a task goes with the variables that the resource asks for, and with salloc's stand-in", async () => {
      const service = await mock();
      const [c, q] = await openAt(service, { KEY: "θ", OTHER: "no", SLURM_JOB_ID: "7", SLURM_QPU_REQUEST: "r" });
      const task = await c.call("start", q, PAYLOAD.primitive, "{}", "noiselearner");
      expect(service.requests.slice(1).map(({ op, args }) => [op, args])).toEqual([
        ["task.submit", { task, resource: "q", program: "noise-learner", lease: "job:7:r", variables: { KEY: "θ" } }],
        ["task.confirm", { task }],
      ]);
    });

    test("a time limit goes with a task for one of IBM's types", async () => {
      const service = await mock({ "resource.find": () => [{ result: { ...INFO, type: "direct-access-api" } }] });
      const [c, q] = await openAt(service, { q_QRMI_JOB_TIMEOUT_SECONDS: "7" });
      await c.call("start", q, ...SAMPLE);
      expect(service.requests[1].args).toMatchObject({ max_seconds: 7 });
      await c.call("setenv", "q_QRMI_JOB_TIMEOUT_SECONDS", "7s");
      expect(await c.attempt("start", q, ...SAMPLE)).toEqual(refusal(114, /q_QRMI_JOB_TIMEOUT_SECONDS must be/));
    });

    test("an IQM name can have a calibration set, and a vendor's own document is the target", async () => {
      const service = await mock({
        "resource.target": ({ args }) => [{ result: { document: [args.calibration, 0.1] } }],
      });
      const [c, q] = await openAt(service, {}, "my_garnet_mock,set", TYPE.iqm);
      expect(service.requests[0].args).toEqual({ resource: "my_garnet_mock" });
      expect([await c.call("id", q), JSON.parse(await c.call("target", q))]).toEqual(["my_garnet:mock", ["set", 0.1]]);
    });

    test("waits that time out leave one request at the service, however many they are", async () => {
      const service = await mock({ "task.wait": () => [], "task.status": () => [{ result: { state: "running" } }] });
      const [c, q] = await openAt(service);
      for (let count = 0; count < 5; count++) expect(await c.call("wait", q, "t", 30)).toBe(STATE.running);
      expect(service.ops().filter((op) => op === "task.wait")).toHaveLength(1);
    });

    test.for([
      ["task.submit", "task.cancel", "task"],
      ["task.confirm", "task.cancel", "task"],
      ["lease.acquire", "lease.release", "lease"],
    ])("a %s that is given up is followed by its %s once the service is back", async ([op, undo, key]) => {
      const service = await mock({ [op]: () => [] });
      const [c, q] = await openAt(service, { QRMI_RECONNECT_SECONDS: "0" });
      const outcome = key === "task" ? c.attempt("start", q, ...SAMPLE) : c.attempt("acquire", q);
      await eventually(() => service.ops().includes(op));
      await service.stop();
      expect(await outcome).toEqual(refusal(100, /no answer/));
      const given = service.requests.splice(0).at(-1)?.args[key];
      await service.start();
      await eventually(() => service.requests.length > 0);
      expect(service.requests).toMatchObject([{ op: undo, args: { [key]: given } }]);
    });

    test("a release outlasts a full disk, and the last word is goodbye", async () => {
      const answers = [{ error: { code: "storage_failed", message: "full." } }, { result: {} }];
      const service = await mock({ "lease.release": () => answers.splice(0, 1) });
      const [c, q] = await openAt(service);
      await c.call("release", q, await c.call("acquire", q));
      await c.end();
      expect(service.ops()).toEqual(["resource.find", "lease.acquire", "lease.release", "lease.release", "goodbye"]);
    });
  });

  test("a status has what the vendor reports, and code 105 for the rest", async () => {
    const full = { status: "online", healthy: false, busy: true, capacity: { available_slots: 1, max_slots: 5 } };
    let result: object = { ...full, status_reason: "warm", pending_job_count: 2 ** 40 };
    const [c, q] = await openAt(await mock({ "resource.status": () => [{ result }] }));
    const read = { ...full, accessible: false, reason: "warm", capacity: [1, 5], pending_job_count: 2 ** 40 };
    expect(await c.call("status", q)).toEqual(read);
    result = { status: "paused", healthy: null };
    const unreported = { healthy: "105", busy: "105", capacity: "105", pending_job_count: "105" };
    expect(await c.call("status", q)).toEqual({ accessible: false, status: "paused", reason: null, ...unreported });
    expect(c.process.stderr).toBe("");
  });

  test("a task that waits counts as running only for IBM's system on site, as upstream's programs expect", async () => {
    const [c, q] = await openAt(await mock({ "task.status": () => [{ result: { state: "queued" } }] }));
    const system = await c.call("new", "q", TYPE.system);
    expect([await c.call("state", q, "t"), await c.call("state", system, "t")]).toEqual([STATE.queued, STATE.running]);
  });

  test("RUST_LOG chooses the records, and a callback takes them from stderr", async () => {
    const [c, q] = await openAt(await mock({ "task.logs": () => [{ error: { code: "x", message: "100%s" } }] }));
    await c.call("log", 1);
    const levels: Record<string, string> = {};
    for (const setting of ["", "off", "Debug", "hyper=trace", "qrmi", "trace, qrmi=error", "nonsense,=,qrmi="]) {
      await c.call("setenv", "RUST_LOG", setting);
      await c.attempt("logs", q, "t");
      levels[setting] = c.records
        .splice(0)
        .map(([level]) => level)
        .join();
    }
    expect(Object.values(levels)).toEqual(["ERROR", "", "DEBUG,ERROR", "ERROR", "DEBUG,ERROR", "ERROR", "ERROR"]);
    await c.call("log", 0);
    await c.attempt("logs", q, "t");
    expect((await c.end()).stderr).toMatch(/^\[\d{4}-\d\d-\d\dT[\d:]{8}Z ERROR qrmi\] 100%s\n$/);
  });

  test("the site's endpoint and qrmi_config.json are read however they were saved", async () => {
    const c = drive({ QRMI_CONNECT_SECONDS: "0.001" });
    for (const { path, check } of savedFiles({ ...endpointSample(folder), word: "secret" }, scratch())) {
      await c.call("setenv", "QRMI_CONFIG_DIR", dirname(path));
      const { error = "" } = await c.attempt("new", "q", TYPE.compute);
      const value = /no answer from the service at (\S+)/.exec(error)?.[1];
      check(value ? { value } : { error });
    }
    // C takes no letter of a code page as plain, and opens a path as it is given.
    for (const { path, check } of savedFiles({ ...UPSTREAM_CONFIG, word: "secret", isNamed: true }, scratch())) {
      const { value: [[name, type, , variables] = []] = [], error } = await c.attempt("config", path);
      const typeName = type === TYPE.iqm && "iqm-server";
      check(error ? { error } : { value: [name, typeName, variables.QRMI_IQM_ISA_ENDPOINT] });
    }
  });

  describe("qrmi_config.json", () => {
    const file = (...resources: unknown[]) => JSON.stringify({ resources });

    test("gives each type its number, and the last entry of a name", async () => {
      const types = "ibm-quantum-system qiskit-runtime-service ibm-quantum-compute-service pasqal-cloud pasqal-local";
      const all = `${types} alice-bob-felis iqm-server oqtopus`.split(" ");
      const old = { name: "old", type: "direct-access", is_dynamic: true, environment: { A: "θ", B: "" }, more: 1 };
      const text = `\ufeff${file({ name: "old", type: "oqtopus" }, ...all.map((type) => ({ name: type, type })), old)}`;
      expect(await drive().call("config", scratchFile("c.json", text))).toEqual([
        ["old", 0, true, { A: "θ", B: "" }],
        ...all.map((type, number) => [type, number, false, {}]),
      ]);
    });

    test("is refused with the place and the cause, and no value is quoted", async () => {
      const c = drive();
      const entry = { name: "q", type: "iqm-server" };
      for (const [text, code, words] of [
        ['{"resources": [\n{"environment": {"KEY" "hush"}}]}', 103, /c\.json:2:\d+: not JSON: ':' expected\.$/],
        ["", 103, /not JSON/],
        ["[]", 114, /lacks the form/],
        [file(entry, { name: "hush" }), 114, /resource 2 lacks the form/],
        [file({ ...entry, type: "iqm" }), 114, /q: there is no type of resource "iqm"\. Use one of .*iqm-server/],
        [file({ ...entry, environment: { KEY: ["hush"] } }), 114, /KEY of q must be text/],
        [file({ ...entry, is_dynamic: "hush" }), 114, /is_dynamic of q must be true or false/],
      ] as const)
        expect(await c.attempt("config", scratchFile("c.json", text))).toEqual(refusal(code, words));
      expect(await c.attempt("config", folder)).toEqual(refusal(114, /cannot read .*: Is a directory/));
      expect(await c.attempt("config", "absent")).toEqual(refusal(114, /cannot read absent: No such file/));
      expect((await c.end()).stderr).not.toMatch(/hush/);
    });
  });
});

import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { createProgram } from "../../qrun/program.js";
import { packageVersion } from "../../src/host/package.js";
import { isolatedEnv, QRUN } from "../support/processes.js";
import { scratch, scratchFile } from "../support/scratch.js";
import { Account } from "../support/site.js";

const PARTS = join(dirname(QRUN), "parts");

/** Prints, at exit, what a process has loaded. */
const SPY = `
  const vm = require("node:vm");
  const scripts = [];
  vm.Script = new Proxy(vm.Script, { construct: (Script, args) => scripts[scripts.push(new Script(...args)) - 1] });
  process.on("exit", () => {
    const rejected = scripts.map((script) => script.cachedDataRejected);
    const unused = process.moduleLoadList.filter((name) => / (child_process|fs.promises|perf_hooks)$/.test(name));
    console.log(JSON.stringify({ rejected, unused, files: Object.keys(require.cache).slice(1) }));
  });`;

function node(...args: string[]) {
  const env = { ...isolatedEnv(scratch()), QRMI_ENDPOINT: `ipc://${scratch()}/socket` };
  return spawnSync(process.execPath, args, { encoding: "utf8", env });
}

test("a program that is made for one command has that command as the whole one does", () => {
  const helpOf = (command) => [command.helpInformation(), ...command.commands.map(helpOf)];
  const whole = createProgram();
  for (const [index, command] of whole.commands.entries())
    expect(helpOf(createProgram(command.name()).commands[index])).toEqual(helpOf(command));
  for (const word of ["help", "--help", "swep"]) expect(helpOf(createProgram(word))).toEqual(helpOf(whole));
});

test("the entry that links and saved scripts name still runs", () => {
  expect(node(join(dirname(QRUN), "main.js"), "--version")).toMatchObject({ stdout: `${packageVersion()}\n` });
});

test("`qrun sample` runs from two parts, whose compiled code V8 accepts, and loads nothing that it does not call", () => {
  const { stdout, stderr } = node("--require", scratchFile("spy.cjs", SPY), QRUN, "sample", "absent.json", "out");
  expect(stderr).toContain("cannot read absent.json");
  expect(JSON.parse(stdout)).toEqual({
    rejected: [false, false],
    unused: [],
    files: [QRUN, expect.stringMatching(/\.node$/)],
  });
});

test("the service starts from compiled code too, a vendor's backend included", async () => {
  const site = new Account();
  await using server = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1");
  await once(server, "listening");
  const vendor = `name=garnet type=iqm-server url=http://127.0.0.1:${server.address().port} token=unused`;
  const serve = ["serve", "--config", site.write("qpu.conf", vendor)];
  const service = site.spawn(process.execPath, ["--require", scratchFile("spy.cjs", SPY), QRUN, ...serve]);
  await service.printed(/For clients/);
  const { rejected } = JSON.parse((await service.kill("SIGTERM")).stdout.trim().split("\n").at(-1));
  expect(rejected.length).toBeGreaterThan(5);
  expect(rejected).not.toContain(true);
});

test("every module that a part requires has a part of its own", () => {
  const names = readdirSync(PARTS).filter((name) => name.endsWith(".js"));
  const required = names.flatMap((name) =>
    [...readFileSync(join(PARTS, name), "latin1").matchAll(/\brequire\("\.\/([^"]+)"\)/g)].map(([, path]) => path),
  );
  expect(required.length).toBeGreaterThan(names.length);
  expect(required.filter((name) => !names.includes(name))).toEqual([]);
});

test("a command that is left waiting for nothing does not exit as if it were done", () => {
  const stuck = `
    require("node:vm").Script.prototype.runInThisContext = () => ({
      "command-line.js": (module) => (module.exports = { runCommand: () => new Promise(() => {}) }),
    });`;
  expect(node("--require", scratchFile("stuck.cjs", stuck), QRUN, "tasks").status).toBe(13);
});

import { existsSync, mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { BY_PLACE, pathOf, placeName } from "../../qrun/completion/kinds.js";
import { offer } from "../../qrun/completion/offer.js";
import { createProgram } from "../../qrun/program.js";
import { shownBelow } from "../../scripts/cli-reference.js";
import { example } from "../docs/pages.js";
import { AWKWARD_BY_KIND } from "../fuzz/awkward.js";
import { BELL, sampler } from "../support/payloads.js";
import { PYTHON } from "../support/processes.js";
import { Account, startSite } from "../support/site.js";
import { tree } from "./commands.js";

const program = createProgram("__complete");

async function offered(line: string, env = {}) {
  const [paths, , ...candidates] = await offer(program, "fish", `qrun ${line}`, "", env);
  return [paths, ...candidates.map((each) => each.split("\t")[0])];
}

test("every command and flag is offered, and nothing that is hidden", async () => {
  for (const command of tree(createProgram())) {
    const line = [...pathOf(command), ""].join(" ");
    const wanted = command.commands.length > 0 ? shownBelow(command).map((each) => each.name()) : [];
    if (wanted.length > 0) expect((await offered(line)).slice(1)).toEqual([...wanted, "help"]);
    if (wanted.length > 0 && command.parent) continue;
    const flags = command.options.filter(({ hidden }) => !hidden).map(({ long }) => long);
    expect(await offered(`${line}--`)).toEqual(["words", ...flags, "--help"]);
  }
  const places = tree(program).flatMap((command) =>
    [...command.options, ...command.registeredArguments].map((slot) => placeName(command, slot)),
  );
  expect(places).toEqual(expect.arrayContaining(Object.keys(BY_PLACE)));
});

test.each([
  ["sample ", "files"],
  ["sample --shots 5 --json a.qasm ", "folders"],
  ["sample a.qasm out ", "words"],
  ["sample --shots ", "words"],
  ["serve --state=", "folders"],
  ["hold --mode=ex", "words exclusive"],
  ["hold --qpu a -- ", "commands"],
  ["hold python --", "files"],
  ["admin usage --by user,a", "words account"],
  ["admin revoke --job ", "words"],
  ["doctor slurm n", "words node namespaces"],
  ["emulate iq", "words iqm-server"],
  ["sweep s", "files status"],
  ["sweep payloads ", "folders"],
  ["sweep --rer", "words --rerun-changed"],
  ["xfer check --r", "words --run-dir"],
  ["help sw", "words sweep"],
  ["container start -we A=1 box ", "commands"],
  ["container start box ls --", "files"],
  ["--environment gpu sample a --sh", "words --shots"],
  ["--environment gpu python ", "files"],
  ["nonsense --a ", "words"],
])("`qrun %s` offers %s", async (line, expected) => {
  expect((await offered(line)).join(" ")).toBe(expected);
});

test("QPUs and tasks come from a service that is up, and none is started for them", async () => {
  const site = await startSite("name=sim type=simulator pool=small\nname=other type=simulator python=./absent");
  const env = { ...site.env, QRMI_CONNECT_SECONDS: "60" };
  const { task } = await site.connect().run(sampler(BELL), { resource: "other" });
  expect(await offered("hold --qpu other,s", env)).toEqual(["words", "sim", "small"]);
  expect(await offer(program, "zsh", "qrun logs ", "", env)).toEqual(["words", "", `${task.id}\tfailed on other`]);
  expect(await offered("logs --embedded ", env)).toEqual(["words"]);
  expect(await offered("target ", { ...env, QRMI_ENDPOINT: undefined })).toEqual(["words", "local"]);
  expect(existsSync(site.env.QRMI_HOME)).toBe(false);

  site.service.child.kill("SIGSTOP");
  expect(await offered("target ", site.env)).toEqual(["words"]);
});

test("in bash, Tab puts each on the line so that it is read back as it was", async () => {
  const account = new Account();
  const names = AWKWARD_BY_KIND.shell.map((name, at) => `${String.fromCharCode(97 + at)}${name}`);
  const folders = ["results", ".edf", ...[...names, "ubuntu:22"].map((name) => `data/${name}`)];
  for (const folder of folders) mkdirSync(join(account.folder, folder), { recursive: true });
  for (const file of ["result.json", ".edf/gpu.toml"]) account.write(file, "");
  const lines = {
    "samp\t": "sample",
    "sample result.\t res\t": "sample|result.json|results/",
    "sample --qpu=l\t": "sample|--qpu=local",
    "--environment g\t": "--environment|gpu",
    "hold -- mkfif\t": "hold|--|mkfifo",
    "container remove ubuntu:\t": "container|remove|ubuntu:22",
    'container remove "at\t': "container|remove|atwo words",
    ...Object.fromEntries(names.map((name) => [`container remove ${name[0]}	`, `container|remove|${name}`])),
  };
  const env = {
    PATH: `${dirname(PYTHON)}:${process.env.PATH}`,
    HOME: account.folder,
    INPUTRC: "/dev/null",
    EDF_PATH: undefined,
    ENROOT_SYSCONF_PATH: account.folder,
    ENROOT_DATA_PATH: join(account.folder, "data"),
  };
  // In a session of its own, it leaves the terminal of whoever runs the tests alone.
  const shell = account.spawn("setsid", ["--wait", "bash", "--norc", "-i"], env);
  // Ctrl-A goes to the start of the line, so that the completed words are printed and not run.
  const typed = Object.keys(lines).map((line) => `qrun ${line}\x01show \n`);
  const show = 'show() { shift; local IFS="|"; echo "$*"; }\n';
  shell.child.stdin.end([example("qrun.md", "completion bash"), show, ...typed].join(""));
  expect((await shell.done).stdout.split("\n")).toEqual([...Object.values(lines), ""]);
  expect(existsSync(join(account.folder, "WAS_RUN"))).toBe(false);
});

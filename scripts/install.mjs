// `make install` and `make uninstall`. The Makefile gives PREFIX, LIBDIR, INCLUDEDIR and DESTDIR as variables.
import * as fs from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { copyPackage } from "./setup/copy.mjs";
import { isOpenToAll } from "./setup/interpreter.mjs";
import { STEP_PROGRAM } from "./setup/local.mjs";
import { begin, report, run, say } from "./setup/step.mjs";
import { FOR_PLUGIN, missing } from "./setup/system.mjs";

begin();
process.umask(0o022);
const { PREFIX = "", LIBDIR = "", INCLUDEDIR = "", DESTDIR = "" } = process.env;

/** Where each will be once DESTDIR is taken away. */
const PLACES = {
  home: join(LIBDIR, "qrmi"),
  qrun: join(PREFIX, "bin/qrun"),
  plugin: join(LIBDIR, "slurm/spank_qrmi.so"),
  reader: join(PREFIX, "libexec/qrmi/qrmi-job-reader"),
  jobSubmit: join(PREFIX, "share/qrmi/job_submit.lua"),
  dropIn: join(PREFIX, "share/qrmi/warden.conf"),
  unit: join(PREFIX, "lib/systemd/system/qrmi.service"),
  user: join(PREFIX, "lib/sysusers.d/qrmi.conf"),
  bash: join(PREFIX, "share/bash-completion/completions/qrun"),
  zsh: join(PREFIX, "share/zsh/site-functions/_qrun"),
  fish: join(PREFIX, "share/fish/vendor_completions.d/qrun.fish"),
};
const PROGRAM = "bin/qrun.cjs";
/** In the home, which is ours to delete only if it has this. */
const MARK = "installed-by-make";

const staged = (/** @type {string} */ place) => resolve(DESTDIR + place);
const isThere = (/** @type {string} */ path) => fs.lstatSync(path, { throwIfNoEntry: false }) !== undefined;
const HOME = staged(PLACES.home);
const VARIABLES = Object.entries({ PREFIX, LIBDIR, INCLUDEDIR, DESTDIR: DESTDIR && resolve(DESTDIR) });

/** @type {(folder: string, ...words: string[]) => Promise<string>} */
const make = (folder, ...words) => run("make", ["-C", folder, ...words, ...VARIABLES.map((each) => each.join("="))]);

function check() {
  // They go into a unit file, a #! line, C and make, which would each need another quoting.
  for (const [name, path] of [...VARIABLES.filter(([, path]) => path), ["The path of Node", process.execPath]])
    if (!/^\/[\p{L}\p{N}_./+@-]*$/u.test(path ?? ""))
      throw new Error(`${name} must be an absolute path of letters, digits and _./+@-, not "${path}".`);
  if (!PREFIX) throw new Error("PREFIX is empty. Run this through make, with PREFIX=/usr/local or another.");
  const qrun = staged(PLACES.qrun);
  const isLink = fs.lstatSync(qrun, { throwIfNoEntry: false })?.isSymbolicLink();
  const isOurs = {
    [HOME]: isThere(join(HOME, MARK)),
    [qrun]: isLink && fs.readlinkSync(qrun).endsWith(`/qrmi/${PROGRAM}`),
  };
  const foreign = Object.keys(isOurs).find((path) => isThere(path) && !isOurs[path]);
  if (foreign) throw new Error(`${foreign} does not come from \`make install\`. Remove it, or choose another PREFIX.`);
}

/**
 * Renamed into place, as it may be in use.
 * @type {(place: string, content: string | Buffer, mode?: number) => void}
 */
function put(place, content, mode = 0o644) {
  const path = staged(place);
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.writeFileSync(`${path}.new`, content, { mode });
  fs.renameSync(`${path}.new`, path);
}

/**
 * Relative, so that it leads to the same file within DESTDIR and without.
 * @type {(path: string, target: string) => void}
 */
function link(path, target) {
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.rmSync(path, { force: true });
  fs.symlinkSync(relative(fs.realpathSync(dirname(path)), fs.realpathSync(target)), path);
}

/**
 * The service follows links, from where a checkout has these.
 * @param {string} draft
 */
async function installCompiled(draft) {
  put(PLACES.jobSubmit, fs.readFileSync("spank/job_submit.lua"));
  link(join(draft, "spank/job_submit.lua"), staged(PLACES.jobSubmit));
  const lacking = missing([...FOR_PLUGIN, "libslurm-dev"]);
  if (lacking.some((name) => name !== "libslurm-dev"))
    return say(`libqrmi and the Slurm plugin are left out, for lack of ${lacking.join(", ")}`);
  await make("bindings/c", "install");
  if (lacking.length > 0) return say("the Slurm plugin is left out, for lack of Slurm's headers (libslurm-dev)");

  const plugin = staged(PLACES.plugin);
  fs.mkdirSync(dirname(plugin), { recursive: true });
  await make("spank", plugin, `COPY=${plugin}`, `COPY_STEP_PROGRAM=${join(PLACES.home, STEP_PROGRAM)}`);
  link(join(draft, "spank/build/spank_qrmi.so"), plugin);
  const reader = "spank/build/qrmi-job-reader";
  if (!fs.existsSync(reader)) return;
  put(PLACES.reader, fs.readFileSync(reader), 0o755);
  link(join(draft, reader), staged(PLACES.reader));
}

/** @param {string} draft */
async function replaceHome(draft) {
  fs.writeFileSync(join(draft, MARK), "");
  await run("chmod", ["-R", "go+rX,go-w", draft]);
  // The simulator's Python, which a node with no internet cannot simply fetch again.
  if (isThere(join(HOME, "shared"))) fs.renameSync(join(HOME, "shared"), join(draft, "shared"));
  fs.rmSync(`${HOME}.old`, { recursive: true, force: true });
  if (isThere(HOME)) fs.renameSync(HOME, `${HOME}.old`);
  fs.renameSync(draft, HOME);
  fs.rmSync(`${HOME}.old`, { recursive: true, force: true });
}

async function install() {
  fs.mkdirSync(dirname(HOME), { recursive: true });
  const draft = fs.mkdtempSync(`${HOME}.draft-`);
  try {
    await copyPackage(draft);
    // So it runs whichever Node a user has loaded.
    const program = fs.readFileSync(PROGRAM, "utf8").replace(/^#!.*/, `#!${process.execPath}`);
    fs.writeFileSync(join(draft, PROGRAM), program);
    await installCompiled(draft);
    await replaceHome(draft);
  } finally {
    fs.rmSync(draft, { recursive: true, force: true });
  }
  link(staged(PLACES.qrun), join(HOME, PROGRAM));
  const unit = fs.readFileSync("systemd/qrmi.service.in", "utf8");
  put(PLACES.unit, unit.replaceAll("@QRUN@", PLACES.qrun).replaceAll("@HOME@", PLACES.home));
  put(PLACES.user, fs.readFileSync("systemd/qrmi.sysusers"));
  put(PLACES.dropIn, fs.readFileSync("systemd/warden.conf"));
  for (const shell of /** @type {const} */ (["bash", "zsh", "fish"]))
    put(PLACES[shell], await run(staged(PLACES.qrun), ["completion", shell]));

  if (!isOpenToAll(process.execPath) || /^\/(home|root)\//.test(process.execPath))
    say(`other users, or the systemd unit, cannot run ${process.execPath}. For a site, name another with NODE=.`);
  say(`installed ${staged(PLACES.qrun)}`);
}

async function uninstall() {
  await make("bindings/c", "uninstall");
  for (const place of Object.values(PLACES))
    fs.rmSync(staged(place), { recursive: place === PLACES.home, force: true });
  for (const folder of [PLACES.reader, PLACES.jobSubmit].map((place) => dirname(staged(place))))
    if (isThere(folder) && fs.readdirSync(folder).length === 0) fs.rmdirSync(folder);
  say(`removed from ${staged(PREFIX)}. The config and the state folder are still there.`);
}

try {
  check();
  await (process.argv[2] === "uninstall" ? uninstall() : install());
} catch (/** @type {any} */ error) {
  const advice = /^(EACCES|EROFS)$/.test(error.code) ? ". Use sudo, or a PREFIX that you can write." : "";
  report(new Error(error.message + advice));
}

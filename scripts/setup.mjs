// Sets up a checkout: npm packages, the TypeScript build, the container runtime, .venv and the Slurm plugin.
// With --dev, also what tests need. Each step is skipped while its inputs are unchanged.
// These files are JavaScript because they run before any compiler.
import { setUpLocal } from "./setup/local.mjs";
import { setUpNative } from "./setup/native.mjs";
import { setUpBuild, setUpPackages } from "./setup/node.mjs";
import { setUpOtherNode } from "./setup/other-node.mjs";
import { setUpPlugin } from "./setup/plugin.mjs";
import { packagesForVenv, setUpPython } from "./setup/python.mjs";
import { setUpSqlite } from "./setup/sqlite.mjs";
import { begin, report } from "./setup/step.mjs";
import { FOR_SQLITE, missing, setUpTestPackages } from "./setup/system.mjs";

begin();

const isDev = process.argv.includes("--dev");
const forVenv = isDev ? packagesForVenv() : [];
const system = isDev ? setUpTestPackages([...forVenv, ...missing(FOR_SQLITE)]).catch(report) : Promise.resolve();
const beforePython = forVenv.length > 0 ? system : Promise.resolve();
const isForCi = isDev && Boolean(process.env.CI);
const afterPackages = () =>
  Promise.all([
    setUpSqlite(isForCi, system).catch(report),
    setUpBuild().then(setUpLocal).catch(report),
    system.then(() => setUpNative(isForCi)).catch(report),
  ]);
await Promise.all([
  setUpPackages().then(afterPackages, report),
  beforePython.then(() => setUpPython(isDev)).catch(report),
  isDev && setUpOtherNode().catch(report),
  system.then(setUpPlugin).catch(report),
]);

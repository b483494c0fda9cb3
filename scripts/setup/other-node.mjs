// A second Node for the tests: the newest LTS, or for one who runs them on that, the oldest that we support.
import { existsSync, rmSync } from "node:fs";
import { resolve } from "node:path";
import { run, step, succeeds } from "./step.mjs";

const [OLDEST, NEWEST_LTS] = [20, 26];
const MAJOR = Number.parseInt(process.versions.node, 10) === NEWEST_LTS ? OLDEST : NEWEST_LTS;
export const OTHER_NODE_FOLDER = `.judges/node-${MAJOR}`;

/** Without micromamba, the tests that need it say so. */
export async function setUpOtherNode() {
  const stamp = `${OTHER_NODE_FOLDER}/.setup-stamp`;
  if (process.env.QRMI_TEST_NODE || (!existsSync(stamp) && !succeeds("micromamba", ["--version"]))) return;
  await step(`Node ${MAJOR} for the tests`, stamp, [], () => {
    rmSync(OTHER_NODE_FOLDER, { recursive: true, force: true });
    const from = ["--override-channels", "--channel=conda-forge"];
    return run("micromamba", ["create", "--yes", `--prefix=${resolve(OTHER_NODE_FOLDER)}`, ...from, `nodejs=${MAJOR}`]);
  });
}

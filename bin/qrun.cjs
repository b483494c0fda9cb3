#!/usr/bin/env node
// What npm links as `qrun`. It is no product of the build and has no new syntax, so it can say why the rest cannot run.
const MAIN = `${__dirname}/../dist/qrun/main.cjs`;

function obstacle() {
  const [major, minor] = process.versions.node.split(".").map(Number);
  if (major * 1000 + minor < 20019 || !process.getBuiltinModule)
    return `QRMI needs Node 20.19 or newer, but not 21, and ${process.execPath} is ${process.version}. Put a newer one first on PATH.`;
  if (!process.getBuiltinModule("node:fs").existsSync(MAIN))
    return (
      "this copy of QRMI has not been built, as npm ran none of its scripts. " +
      "Install it again with --ignore-scripts=false, or from the tarball that `npm pack` makes in a clone."
    );
}

const why = obstacle();
if (why) {
  console.error(`qrun: ${why}`);
  process.exitCode = 1;
} else {
  require(MAIN);
}

import { chmodSync, existsSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { claimState } from "../../src/store/claim.js";
import { example } from "../docs/pages.js";
import { QRUN } from "../support/processes.js";
import { scratch } from "../support/scratch.js";
import { Account } from "../support/site.js";

const UID = process.getuid();
const HOLDER = `process ${process.pid} of uid ${UID} on ${hostname()}, since 2`;

function claimed(parent = scratch()) {
  const folder = join(parent, "state");
  const claim = claimState(folder);
  onTestFinished(() => claim.release());
  writeFileSync(join(folder, "state.db"), "");
  return { parent, folder, claim };
}

test("no spelling of a state folder's path lets a second service in, and the refusal names the first", () => {
  const { parent, folder } = claimed();
  symlinkSync(folder, join(parent, "link"));
  for (const path of [folder, `${folder}/`, `${parent}/link`, `${parent}//state/../state/.`])
    expect(() => claimState(path)).toThrow(`another service is using ${path}: ${HOLDER}`);
});

test("the refusal reads as the manual shows it", () => {
  const { folder } = claimed();
  const shown = example("faults.md", "another service is using", { "qrun: ": "", "/var/lib/qrmi": folder });
  const holder = /process \d+ of uid \d+ on \S+, since \S+Z/;
  const [before, after] = shown.trim().split(holder);
  expect(() => claimState(folder)).toThrow(before + HOLDER);
  expect(() => claimState(folder)).toThrow(after);
});

test("a claim outlasts the deletion of its lock file, and makes another", () => {
  const { folder, claim } = claimed();
  const lock = join(folder, "service.lock");
  rmSync(lock);
  expect(() => claimState(folder)).toThrow(HOLDER);
  expect([claim.isIntact(), existsSync(lock)]).toEqual([true, true]);
});

test.each([
  ["deleted", (folder) => rmSync(folder, { recursive: true })],
  ["emptied", (folder) => ["service.lock", "state.db"].map((name) => rmSync(join(folder, name)))],
  [
    "replaced",
    (folder) => {
      renameSync(folder, `${folder}.old`);
      mkdirSync(folder);
      writeFileSync(join(folder, "state.db"), "");
    },
  ],
])("a claim is lost if its folder is %s", (_, change) => {
  const { folder, claim } = claimed();
  change(folder);
  expect([claim.isIntact(), existsSync(join(folder, "service.lock"))]).toEqual([false, false]);
});

test("nor does a service get in from other PID and mount namespaces, under another path", async () => {
  const account = new Account();
  claimed(account.folder);
  const apart = ["--map-root-user", "--pid", "--mount-proc", "--kill-child"];
  const script = 'mkdir bound && mount --bind state bound && exec "$@" serve --state bound';
  expect(
    await account.spawn("unshare", [...apart, "sh", "-c", script, "sh", process.execPath, QRUN]).done,
  ).toMatchObject({
    code: 7,
    stderr: expect.stringContaining(`process ${process.pid} in another PID namespace, of uid ${UID}`),
  });
});

test("a program that locks a folder which is open to all does not keep its service out", async () => {
  const account = new Account();
  mkdirSync(join(account.folder, "state"));
  chmodSync(join(account.folder, "state"), 0o755);
  await account.spawn("flock", ["state", "sh", "-c", "echo locked; cat"]).printed(/locked/);
  const { folder } = claimed(account.folder);
  expect(() => claimState(folder)).toThrow(HOLDER);
});

test.runIf(UID === 0)("nor does another user's, whether or not the folder is open to them", () => {
  const { parent, folder } = claimed();
  const asNobody = () => {
    process.seteuid(65_534);
    try {
      claimState(folder);
    } finally {
      process.seteuid(0);
    }
  };
  chmodSync(parent, 0o755);
  expect(asNobody).toThrow(
    "permission denied. It belongs to uid 0. Run the service as that user, hand the folder over",
  );
  chmodSync(folder, 0o777);
  expect(asNobody).toThrow(HOLDER);
});

/** What each release has stored and said, against today's product. A failure here is mended in the product. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { readPointer } from "../../src/containers/image/pointer.js";
import { parseImageRecord, RECORD_PATH } from "../../src/containers/image/record.js";
import { packageVersion } from "../../src/host/package.js";
import { REQUESTS } from "../../src/protocol/requests.js";
import { restoreBackup } from "../../src/store/backup/restore.js";
import { Keys } from "../../src/store/keys.js";
import { Store } from "../../src/store/store.js";
import { slurmIsMissing } from "../slurm/cluster.js";
import { scratch } from "../support/scratch.js";
import { breaks, breaksIn } from "./compare.js";
import { filled, load, marksFor, RELEASED, RELEASES } from "./fixtures.js";
import { embeddedStage, siteStage, slurmStage, unpackFolders, unpackState } from "./stages.js";
import { answerOf, bytesOf, SESSIONS, transcriptOf, type Wire } from "./transcript.js";

async function replay(wire: Wire, release: string, session: string) {
  const found = [];
  for (const then of transcriptOf(release, session)) {
    // A share is kept under a hash of its user, who was root.
    const exact = session === "state" && (process.getuid() === 0 || then.request[0].op !== "task.share");
    found.push(...breaksIn(then, await wire.exchange(then.request), exact));
  }
  expect(found).toEqual([]);
}

test("this release is recorded, and every operation has succeeded in some transcript", () => {
  expect(RELEASES, "record it: see docs/releasing.md").toContain(packageVersion());
  const all = RELEASES.flatMap((release) => SESSIONS.flatMap((session) => transcriptOf(release, session)));
  const answered = all.filter((each) => "result" in answerOf(each)).map(({ request }) => request[0].op);
  expect(Object.keys(REQUESTS).filter((op) => !answered.includes(op))).toEqual([]);
});

test("the comparison lets fields be added, and notices one that has gone, or has another type or meaning", () => {
  const then = { state: "held", count: 1, job: null, list: [{ name: "a" }] };
  expect(breaks(then, { state: "held", count: 2, job: "12", list: [{ name: "b", more: 1 }], more: 1 }, false)).toEqual(
    [],
  );
  expect(breaks(then, { state: "granted", count: "1", list: [{}] }, false)).toHaveLength(4);
  expect(breaks(then, { ...then, count: 2, list: [] }, true)).toHaveLength(2);
});

describe.each(RELEASES)("release %s", (release) => {
  test("its state opens whole, its unfinished tasks go on, and its frames are answered as they were", async () => {
    const folder = scratch();
    unpackState(release, folder);
    await using stage = await siteStage(folder);
    for (const session of ["state", "site"]) await replay(stage.wire, release, session);
  });

  test("its frames to an embedded service are answered as they were", async () => {
    await using stage = await embeddedStage(scratch());
    await replay(stage.wire, release, "embedded");
  });

  test.skipIf(slurmIsMissing())("its plugin's frames are answered as they were", async () => {
    await using stage = await slurmStage();
    await replay(stage.wire, release, "slurm");
  });

  test("its backup restores, with its keys and every result", async () => {
    const [file, folder] = [join(scratch(), "backup"), scratch()];
    writeFileSync(file, load(join(RELEASED, release, "backup.qrmi.gz")));
    expect(await restoreBackup(file, folder, new AbortController().signal)).toMatchObject({ release, failed_tasks: 2 });
    const { public_key } = JSON.parse(readFileSync(join(RELEASED, release, "state", "keys.json"), "utf8"));
    expect((await Keys.open(folder)).publicKey).toBe(public_key);
    const store = new Store(folder);
    const asked = transcriptOf(release, "state").filter(({ request }) => request[0].op === "task.result");
    const same = [];
    for (const { request, replies } of asked) {
      const [then, now] = [bytesOf(replies[0][1]), await store.contents.read(request[0].args.task, "result")];
      same.push(then ? now?.equals(then) : now === undefined);
    }
    await store.close();
    expect(new Set(same)).toEqual(new Set([true]));
  });

  test("its sweep, its workflow, its image's record and its pointer are read as they were", async () => {
    const folder = scratch();
    const qrun = unpackFolders(release, folder);
    const readings = filled(readFileSync(join(RELEASED, release, "readings.json"), "utf8"), marksFor(folder));
    for (const { args, prints } of JSON.parse(readings)) {
      const { stdout, stderr } = await qrun(args);
      expect([stderr, ...breaks(prints, JSON.parse(stdout || "null"), true)]).toEqual([""]);
    }
    const record = parseImageRecord(readFileSync(join(folder, "image", RECORD_PATH), "utf8"), "image");
    expect(record).toMatchObject({ env: ["A=b c"], entrypoint: ["/bin/app"], cmd: ["--help"], workdir: "/work" });
    expect(`sha256:${readPointer(join(folder, "image", "pointer")).key}`).toBe(record.id);
  });
});

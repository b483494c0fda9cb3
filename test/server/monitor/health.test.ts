import { expect, test, vi } from "vitest";
import { NOON, WatchedRig } from "./watched-rig.js";

const disk = vi.hoisted(() => ({ statfs: undefined }));
vi.mock("node:fs/promises", async (original) => {
  const real = await original<typeof import("node:fs/promises")>();
  return { ...real, statfs: (path: string) => disk.statfs?.() ?? real.statfs(path) };
});

async function healthOf(rig: WatchedRig) {
  const reply = await rig.get("/health");
  const { status, problems, warnings } = reply.json();
  return [reply.status, status, ...[...problems, ...warnings].map(({ code }) => code)].join(" ");
}

test("health fails while the service starts and while it stops, and so do the other routes", async () => {
  const rig = new WatchedRig({ a: 1 });
  await rig.open();
  expect(await healthOf(rig)).toBe("503 failing starting");
  expect(await rig.get("/metrics")).toMatchObject({ status: 503, body: "The service is starting.\n" });
  rig.monitor.watch({ ...rig.parts, broker: rig.broker, store: rig.store });
  expect(await healthOf(rig)).toBe("200 ok");
  await rig.monitor.stop();
  expect(await healthOf(rig)).toBe("503 failing stopping");
  expect(await rig.get("/")).toMatchObject({ status: 503, body: "The service is stopping.\n" });
});

test("a full disk and a lack of descriptors fail it, and a silent Slurm only degrades it", async () => {
  const rig = new WatchedRig({ a: 1 });
  rig.parts.cluster = { answeredAt: null };
  await rig.watch();
  await rig.pass(120);
  expect(await healthOf(rig)).toBe("200 ok");
  expect(await rig.scrape()).toMatchObject({ qrmi_slurm_last_contact_timestamp_seconds: 0 });
  await rig.pass(1);
  expect(await healthOf(rig)).toBe("200 degraded slurm_silent");
  rig.parts.cluster.answeredAt = NOON + 100_000;
  rig.parts.descriptors.hasRoomForClient = () => false;
  disk.statfs = async () => ({ bavail: 255, bsize: 4096, blocks: 1000 });
  await rig.pass(1);
  expect(await healthOf(rig)).toBe("503 failing disk_full too_many_clients");
  expect(await rig.scrape()).toMatchObject({
    qrmi_healthy: 0,
    qrmi_disk_free_bytes: 255 * 4096,
    qrmi_disk_size_bytes: 4_096_000,
  });
  disk.statfs = undefined;
});

test("a disk that does not answer fails it, and does not make it hang", async () => {
  const rig = await new WatchedRig({ a: 1 }).watch();
  disk.statfs = () => new Promise(() => {});
  expect(await healthOf(rig)).toBe("503 failing disk_stalled");
  disk.statfs = undefined;
});

test("a resource's trouble is told in fixed words, and does not fail the service", async () => {
  const rig = await new WatchedRig({ a: 1 }).watch();
  const told = {
    "IBM says that fez is paused (SECRET).": "The vendor says that it is paused.",
    "IBM says that fez is maintenance (SECRET).": "The vendor says that it is under maintenance.",
    "IQM says that garnet is SECRET.": "The vendor says that it is not available.",
    "cannot reach SECRET:443: there is no such host.": "The vendor cannot be reached.",
    "the certificate of SECRET is not trusted": "The vendor's certificate is not trusted.",
    "iam.SECRET refused the site's API key (HTTP 400): SECRET": "The vendor refuses the site's credentials.",
    "IQM refused the state to the site's token (HTTP 401): SECRET": "The vendor refuses the site's credentials.",
    "IBM failed on the state (HTTP 500): SECRET": "The vendor's service answers with errors.",
    "cannot read /SECRET: permission denied.": "A file that its config names is unusable.",
    SECRET: "The service cannot use it.",
  };
  for (const [trouble, message] of Object.entries(told)) {
    rig.trouble(trouble);
    const reply = await rig.get("/health");
    const warnings = [{ code: "resource_unavailable", resource: "a", message }];
    expect([reply.status, reply.json()]).toEqual([200, { status: "degraded", problems: [], warnings }]);
  }
  expect(await rig.resource()).toMatchObject({ state: "unavailable", reason: "The service cannot use it." });
  for (const path of ["/", "/status.json", "/metrics"]) expect((await rig.get(path)).body).not.toContain("SECRET");
});

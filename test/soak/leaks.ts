/** What must be gone once all clients have left. */
import { readdirSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { allPids, childrenOf, commandOf, isRunning } from "../support/processes.js";
import { untilNone } from "./journal.js";
import { LANES, type Vendor } from "./vendor.js";
import type { World } from "./world.js";

const STATE_FILES = /^(state\.db(-wal|-shm)?|keys\.json|audit\.jsonl|service\.(lock|json|owner)|spool|logins|reserve)$/;
const UNFINISHED = /^(queued|running|pending|waiting|processing|canceling)$/i;
/** Its standard streams, and the pipe for its replies. */
const WORKER_SOCKETS = 4;

export async function untilNothingLeaks(world: World) {
  await untilNone("these are left", async () => {
    const atVendors = await Promise.all(world.vendors.map((vendor) => atVendor(world, vendor)));
    return [...inStore(world), ...onDisk(world), ...atVendors.flat(), ...strays(world)];
  });
  await using client = world.connect("the check of lanes");
  for (const { name, leases, waiting_leases, running_tasks, queued_tasks } of await client.resources()) {
    const counts = [...Object.values(leases), waiting_leases, running_tasks, queued_tasks];
    world.journal.require(Math.max(...counts) === 0, `${name} counts leases or tasks that have ended: ${counts}`);
  }
}

function inStore(world: World) {
  const rows = world.query(`
    SELECT 'the ' || state || ' task ' || id || ' on ' || resource AS what FROM tasks WHERE finished_at IS NULL OR needs_clean_up
    UNION ALL SELECT 'the ' || state || ' lease ' || id || ' of ' || label FROM leases WHERE state != 'ended'
    UNION ALL SELECT 'the lock ' || id FROM locks WHERE state != 'ended'
    UNION ALL SELECT 'the tenancy ' || id FROM tenancies
    UNION ALL SELECT 'the payload of ' || id FROM contents JOIN tasks ON id = task WHERE kind = 'payload' AND program = 'sampler'`);
  return rows.map(({ what }) => what);
}

function onDisk(world: World) {
  const { state } = world.service;
  const owned = world.query("SELECT task || '.' || kind AS name FROM contents WHERE bytes IS NULL");
  const [due, spooled] = [new Set(owned.map(({ name }) => name)), readdirSync(join(state, "spool"))];
  return [
    ...spooled.filter((name) => !due.has(name)).map((name) => `spool/${name}`),
    ...readdirSync(join(state, "logins")).map((name) => `logins/${name}`),
    ...readdirSync(state).filter((name) => !STATE_FILES.test(name)),
    ...readdirSync(world.tmp).map((name) => `the temporary file ${name}`),
  ];
}

async function atVendor({ service }: World, { name, emulator, wires, isIbm }: Vendor) {
  const { jobs, sessions } = await emulator.state();
  const open = sessions.filter((each) => each.state !== "closed" && !each.revoked_at);
  const used = new Set(jobs.map((job) => job.session_id));
  // No vendor can be asked for a session whose id has not arrived, or was still on its way to the disk at a kill.
  const isExcused = open.length <= wires[0].lostSessions + LANES * service.stops;
  const uploads = emulator.s3_url ? await (await fetch(`${emulator.s3_url}?uploads`)).text() : "";
  return [
    ...jobs
      .filter((job) => (isIbm ? !job.deleted : UNFINISHED.test(job.status)))
      .map((job) => `${name}'s job ${job.id}`),
    ...open.filter(({ id }) => used.has(id) || !isExcused).map(({ id }) => `${name}'s session ${id}`),
    ...(await emulator.objects()).map((key) => `the object ${key}`),
    ...(uploads.match(/(?<=<Key>)[^<]+/g) ?? []).map((key) => `parts of ${key}`),
  ];
}

/** The run has a PID namespace of its own, whose first process adopts any orphan. */
function strays({ service }: World) {
  const orphans = childrenOf(1).filter((pid) => pid !== process.pid);
  const surplus = childrenOf(service.pid).slice(LANES);
  const unreaped = allPids().filter((pid) => !isRunning(pid));
  return [...orphans, ...surplus, ...unreaped].map((pid) => `the process ${pid} (${commandOf(pid) || "a zombie"})`);
}

/** What the service has open, but for its workers' pipes and idle connections to vendors, which are cut first. */
export function descriptorsOf({ service, vendors }: World) {
  for (const { relay } of vendors.flatMap(({ wires }) => wires)) relay.cutIdleConnections();
  const folder = `/proc/${service.pid}/fd`;
  const targets = readdirSync(folder).flatMap((name) => {
    try {
      return readlinkSync(join(folder, name)).replace(/:\[\d+\]$/, "");
    } catch {
      return [];
    }
  });
  const workers = childrenOf(service.pid).length;
  for (let count = 0; count < WORKER_SOCKETS * workers; count++) targets.splice(targets.indexOf("socket"), 1);
  return targets.sort();
}

/** Those of `now` that `before` has no match for. */
export function beyond(before: readonly string[], now: readonly string[]) {
  const unmatched = [...before];
  return now.filter((each) => !unmatched.includes(each) || !unmatched.splice(unmatched.indexOf(each), 1));
}

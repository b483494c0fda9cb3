import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { afterAll, beforeAll, beforeEach, expect, onTestFinished } from "vitest";
import { summarize } from "../../src/result/decode.js";
import { configFor, Emulator, type Keys } from "./emulator.js";
import { FLIP, sampler } from "./payloads.js";
import { Relay } from "./relay.js";
import { toJson } from "./results.js";
import { eventually } from "./scratch.js";
import { Site } from "./site.js";

export const IBM_TYPES = ["direct-access", "qiskit-runtime"] as const;
export const flip = sampler(FLIP, null, 10);
export const FLIPPED = [{ c: { "01": 10 } }];

/** One emulator for the tests of a file or a group, as new before each. */
export function sharedEmulator(type: string, ...args: (string | number)[]) {
  let emulator: Emulator;
  beforeAll(async () => {
    emulator = await Emulator.start(type, ...args);
  });
  beforeEach(() => emulator.reset());
  afterAll(() => emulator?.stop());
  return () => emulator;
}

export { configFor, type Keys };

/** A service whose one resource is the emulator, reached through relays. */
export class VendorSite extends Site {
  api!: Relay;
  s3!: Relay;
  #keys: Keys = {};

  private constructor(readonly emulator: Emulator) {
    super();
    this.env.QRMI_LOG_LEVEL = "debug";
  }

  static async start(emulator: Emulator, keys: Keys = {}, files: Record<string, string> = {}) {
    const site = new VendorSite(emulator);
    site.api = await Relay.start(emulator.url);
    const logins = Object.entries({ iam_url: emulator.iam_url, auth_url: emulator.auth_url }).filter(([, url]) => url);
    site.#keys = Object.fromEntries([["url", emulator.url], ...logins].map(([key, url]) => [key, site.api.via(url)]));
    if (emulator.s3_url) {
      site.s3 = await Relay.start(emulator.s3_url);
      Object.assign(site.#keys, { s3_url: site.s3.via(emulator.s3_url), s3_qpu_url: emulator.s3_url });
    } else if (logins.length > 0) site.#keys.lost_reply_seconds = 1;
    for (const [name, text] of Object.entries(files)) site.write(name, text);
    return site.serve(site.line(keys));
  }

  line(keys: Keys = {}) {
    return configFor(this.emulator, { ...this.#keys, ...keys });
  }

  async jobs() {
    return (await this.emulator.state()).jobs;
  }

  /** Resolves once the vendor has that many jobs. */
  untilJobs(count: number) {
    return eventually(async () => {
      const jobs = await this.jobs();
      return jobs.length >= count && jobs;
    });
  }

  /** Resolves once a task's progress says this. */
  untilProgress(id: string, pattern: RegExp) {
    const client = this.connect();
    return eventually(async () => pattern.test((await client.status(id)).progress ?? ""));
  }

  async untilCleanedUp() {
    const db = new Database(join(this.folder, "state", "state.db"), { readonly: true });
    onTestFinished(() => void db.close());
    await eventually(() => !db.prepare("SELECT 1 FROM tasks WHERE finished_at IS NULL OR needs_clean_up").get());
  }

  /** Waits until no job, used session, object or unfinished upload is left, and gives how often each job ran. */
  async leftNothing() {
    let state: { jobs; sessions };
    const left = async () => {
      state = await this.emulator.state();
      const used = (session) => state.jobs.some((job) => job.session_id === session.id);
      return [
        ...state.jobs.filter((job) => !job.deleted).map((job) => `job ${job.status}`),
        ...state.sessions.filter((session) => session.state !== "closed" && used(session)).map(() => "session"),
        ...(await this.emulator.objects()),
        ...(this.s3 && /<Upload>/.test(await (await fetch(`${this.emulator.s3_url}?uploads`)).text())
          ? ["upload"]
          : []),
        ...readdirSync(join(this.folder, "state", "logins")),
      ];
    };
    await expect.poll(left, { timeout: 60_000, interval: 100 }).toEqual([]);
    return state.jobs.map((job) => job.executions);
  }

  /** All that the service has written, in its state folder and its log. */
  everythingWritten() {
    const state = join(this.folder, "state");
    const files = readdirSync(state, { recursive: true, withFileTypes: true }).filter((each) => each.isFile());
    return files.map((file) => readFileSync(join(file.parentPath, file.name), "latin1")).join("") + this.service.stderr;
  }
}

export function countsOf({ task, result }) {
  expect(task.error).toBeNull();
  return JSON.parse(toJson(summarize(result, task.program).pubs));
}

/** For what follows a task's end. The limit only stops a test that hangs. */
export const soon = (read: () => unknown) => expect.poll(read, { timeout: 60_000 });

import { randomBytes } from "node:crypto";
import { causeOf, QrmiError } from "../core/errors.js";
import { runProgram } from "../host/command.js";
import type { Environment } from "../host/settings.js";
import { JobReader } from "./job-reader.js";
import { formatLicenses, type Licenses, parseLicenses } from "./licenses.js";

export interface Job {
  readonly id: string;
  /** Such as 12_3, for a task of an array. */
  readonly arrayTask: string | null;
  readonly uid: number;
  readonly state: string;
  /** It has been given its resources, and has not begun to give them back. */
  readonly isAlive: boolean;
  readonly run: string;
  readonly account: string | null;
  readonly licenses: Licenses;
  readonly startedAt: number;
  readonly endsAt: number | null;
}

/** spank/reader prints these too, in this order. */
const FIELDS =
  "JobID ArrayJobID ArrayTaskID UserID State SubmitTime RestartCnt Account Licenses StartTime EndTime".split(" ");
const ALIVE = ["RUNNING", "CONFIGURING", "SUSPENDED", "STOPPED", "RESIZING", "SIGNALING"];
/** With more ids than this, all jobs are listed instead. For more than one, squeue fetches all anyway. */
const MAX_NAMED_JOBS = 500;

/** Slurm, mostly through its own commands, whose output is steadier from release to release than its library. */
export class Cluster {
  /** When slurmctld last answered a command. */
  answeredAt: number | null = null;
  readonly #env: Environment;
  readonly #reader: JobReader;

  constructor(env: Environment) {
    // The service's user may have preferences that filter or reshape what the commands print.
    const kept = Object.entries(env).filter(([name]) => !/^(SQUEUE_|SCONTROL_|SACCTMGR_|SLURM_CLUSTERS$)/.test(name));
    this.#env = { ...Object.fromEntries(kept), SLURM_TIME_FORMAT: "%s" };
    this.#reader = new JobReader(this.#env);
  }

  /** The quick way to learn that a job is running. No answer says nothing of the job: only `jobs` can tell more. */
  async runningJob(id: string): Promise<Job | undefined> {
    const cells = await this.#reader.read(id);
    return cells?.length === FIELDS.length ? toJob(cells.map((cell) => cell.trim())) : undefined;
  }

  /** A job that Slurm has forgotten is absent. A failure throws, since it says nothing about any job. */
  async jobs(ids: readonly string[]): Promise<Map<string, Job>> {
    const named = ids.length <= MAX_NAMED_JOBS ? [`--jobs=${ids.join(",")}`] : [];
    const jobs = await this.#squeue(["--states=all", ...named]).catch((error: unknown) => {
      if (causeOf(error).includes("Invalid job id specified")) return [];
      throw error;
    });
    return new Map(jobs.map((job) => [job.id, job]));
  }

  /** Pending and running jobs that name any of these licences. An array's pending tasks come as one. */
  jobsWith(licenses: readonly string[]): Promise<Job[]> {
    return this.#squeue([]).then((jobs) => jobs.filter((job) => licenses.some((name) => job.licenses.has(name))));
  }

  /** How many there are of each. */
  async licenses(): Promise<Licenses> {
    const listing = await this.#run("scontrol", ["--oneliner", "show", "licenses"]);
    const found = listing.matchAll(/^LicenseName=(\S+)\s+Total=(\d+)/gm);
    return new Map([...found].map(([, name, total]) => [name as string, Number(total)]));
  }

  async setting(key: string): Promise<string> {
    const listing = await this.#run("scontrol", ["show", "config"]);
    return new RegExp(`^${key}[ \\t]*=[ \\t]*(.*)$`, "m").exec(listing)?.[1] ?? "";
  }

  async defaultAccount(user: string): Promise<string | null> {
    const args = ["--noheader", "--parsable2", "show", "user", `name=${user}`, "format=DefaultAccount"];
    return (await this.#run("sacctmgr", args, {}, 3000)).trim().split("\n")[0] || null;
  }

  /** The licences of each reservation, by its name. */
  async reservations(): Promise<Map<string, Licenses>> {
    const listing = await this.#run("scontrol", ["--oneliner", "show", "reservations"]);
    const found = listing.matchAll(/^ReservationName=(\S+) .* Licenses=(\S+)/gm);
    return new Map([...found].map(([, name, licenses]) => [name as string, parseLicenses(licenses as string)]));
  }

  async reserve(name: string, licenses: Licenses): Promise<void> {
    const terms = ["StartTime=now", "Duration=infinite", "Users=root", "Flags=LICENSE_ONLY"];
    const what = [`ReservationName=${name}`, `Licenses=${formatLicenses(licenses)}`];
    await this.#run("scontrol", ["create", "reservation", ...what, ...terms]);
  }

  async unreserve(name: string): Promise<void> {
    await this.#run("scontrol", ["delete", `ReservationName=${name}`]);
  }

  async #squeue(args: readonly string[]): Promise<Job[]> {
    // An account can be any text that its user likes. With a separator that users cannot know, it forges no field.
    const mark = `|${randomBytes(8).toString("hex")}|`;
    const format = { SQUEUE_FORMAT2: FIELDS.map((field) => `${field}:${mark}`).join(",") };
    const cells = (await this.#run("squeue", ["--all", "--local", "--noheader", ...args], format)).split(mark);
    const rows = Array.from({ length: Math.floor(cells.length / FIELDS.length) }, (_, row) =>
      cells.slice(row * FIELDS.length, (row + 1) * FIELDS.length).map((cell) => cell.trim()),
    );
    const jobs = rows.map(toJob);
    // Taken for an empty list, this would end every lease.
    if (
      cells
        .slice(rows.length * FIELDS.length)
        .join("")
        .trim() ||
      jobs.some(({ id }) => !/^\d+$/.test(id))
    ) {
      throw new QrmiError("slurm_unavailable", "the service cannot read what this release of squeue prints.");
    }
    return jobs;
  }

  async #run(file: string, args: readonly string[], env: Environment = {}, timeoutMs = 20_000): Promise<string> {
    const output = await runProgram(file, args, { env: { ...this.#env, ...env }, timeoutMs }).catch(
      (error: unknown) => {
        throw new QrmiError("slurm_unavailable", `the service's call to Slurm failed: ${causeOf(error)}.`);
      },
    );
    if (file !== "sacctmgr") this.answeredAt = Date.now();
    return output;
  }
}

function toJob(cells: string[]): Job {
  const [id = "", array, index = "", uid, state = "", submitted, restarts, account, licenses = "", start, end] = cells;
  const time = (text = ""): number | null => (/^\d+$/.test(text) ? Number(text) * 1000 : null);
  return {
    id,
    arrayTask: /^\d+$/.test(index) ? `${array}_${index}` : null,
    uid: Number(uid),
    state,
    isAlive: ALIVE.includes(state),
    run: `${submitted}.${restarts}`,
    account: account && account !== "(null)" ? account : null,
    licenses: parseLicenses(licenses),
    startedAt: time(start) ?? Date.now(),
    // Its clock stands still.
    endsAt: state === "SUSPENDED" ? null : time(end),
  };
}

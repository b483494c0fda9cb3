import type { JsonObject } from "../core/json.js";
import type { TaskFault } from "./faults.js";
import { Refusal, type Reply, type Request } from "./http.js";
import { isSameOwner, type Owner } from "./iam.js";
import type { Job } from "./job.js";
import type { Qpu } from "./qpu.js";
import type { Access, Settings } from "./settings.js";

/** What a vendor's service is built on. */
export interface Parts {
  readonly settings: Settings;
  readonly qpus: readonly Qpu[];
  /** Uses up the faults that are due for the job that is being accepted. */
  takeFaults(): readonly TaskFault[];
}

export interface Call {
  readonly request: Request;
  /** What stood in place of the route's star. */
  readonly id: string;
  /** Empty for what the route's `needs` leaves out. */
  readonly owner: Owner;
}

export interface Route {
  /** Method and path, such as "GET /v1/jobs/*". */
  readonly at: string;
  /** The name by which its requests are counted and faults are aimed at it. */
  readonly operation: string;
  /** By default, a token and a CRN. */
  readonly needs?: "nothing" | "token";
  answer(call: Call): Reply;
}

/** What is special to one vendor's service. */
export interface Service {
  readonly routes: readonly Route[];
  /** All that were ever accepted, in order. */
  readonly jobs: readonly Job[];
  error(refusal: Refusal): Reply;
  access(origin: string): Access;
  sessions(): JsonObject[];
  expireSessions(): void;
  /** The keys in its bucket. */
  objects(): Promise<string[]>;
  /** Ends all jobs and sessions without a trace, and forgets them. */
  forget(): void;
  emptyStorage(): Promise<void>;
}

export function jobsOf<J extends Job>(jobs: readonly J[], owner: Owner): J[] {
  return jobs.filter((job) => !job.deleted && isSameOwner(job.order.owner, owner));
}

export function findJob<J extends Job>(jobs: readonly J[], { id, owner }: Call): J {
  const job = jobs.findLast(({ order, deleted }) => order.id === id && !deleted && isSameOwner(order.owner, owner));
  if (!job) throw new Refusal(404, 1291, `There is no job ${id}.`);
  return job;
}

export function requireCancellable(job: Job): void {
  if (job.isFinal) throw new Refusal(409, 1306, `The job is ${job.status}, so it cannot be cancelled.`);
}

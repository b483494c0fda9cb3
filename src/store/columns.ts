/** How each kind of record is kept in its table. */
import type { Drain } from "../core/drain.js";
import type { Lease } from "../core/lease.js";
import type { Lock } from "../core/lock.js";
import type { Task } from "../core/task.js";
import type { Tenancy } from "../core/tenancy.js";
import type { Columns } from "./table.js";

export const LEASE_COLUMNS: Columns<Lease> = {
  id: "plain",
  owner: "plain",
  userName: "plain",
  holder: "plain",
  job: "json",
  outsideJob: "plain",
  outsideAccount: "plain",
  label: "plain",
  mode: "plain",
  resources: "json",
  automatic: "boolean",
  holding: "json",
  state: "plain",
  requestedAt: "plain",
  deadline: "plain",
  grantedAt: "plain",
  endedAt: "plain",
  endReason: "plain",
};

export const LOCK_COLUMNS: Columns<Lock> = {
  id: "plain",
  lease: "plain",
  holder: "plain",
  resources: "json",
  state: "plain",
  deadline: "plain",
  endReason: "plain",
};

export const TASK_COLUMNS: Columns<Task> = {
  id: "plain",
  owner: "plain",
  userName: "plain",
  job: "plain",
  account: "plain",
  lease: "plain",
  tenancy: "plain",
  terms: "json",
  wishes: "json",
  resource: "plain",
  resourceType: "plain",
  simulated: "boolean",
  program: "plain",
  payloadSha256: "plain",
  source: "json",
  key: "plain",
  fingerprint: "plain",
  sameAs: "plain",
  state: "plain",
  submittedAt: "plain",
  dispatchedAt: "plain",
  place: "plain",
  startedAt: "plain",
  finishedAt: "plain",
  interruptions: "plain",
  isSending: "boolean",
  cancelReason: "plain",
  error: "json",
  notices: "json",
  vendorId: "plain",
  calibratedAt: "plain",
  usage: "json",
  needsCleanUp: "boolean",
};

export const TENANCY_COLUMNS: Columns<Tenancy> = {
  id: "plain",
  lease: "plain",
  resource: "plain",
  resourceType: "plain",
  hasLogin: "boolean",
  session: "json",
  cutShort: "boolean",
};

export const DRAIN_COLUMNS: Columns<Drain> = {
  id: "plain",
  reason: "plain",
  admin: "plain",
  since: "plain",
  isReserved: "boolean",
};

/** How often one rank of a step has made one request, and the id of its last call. */
export interface Share {
  readonly id: string;
  readonly call: string;
  readonly round: number;
  readonly usedAt: number;
}

export const SHARE_COLUMNS: Columns<Share> = { id: "plain", call: "plain", round: "plain", usedAt: "plain" };

import { statfs } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { codeOf } from "../../core/errors.js";
import { Cached } from "../../host/cached.js";
import { publicTrouble } from "./reasons.js";
import type { Watched } from "./watched.js";

const PROBE_FRESH_MS = 1000;
const DISK_PATIENCE_MS = 4000;
/** With less, the store's log may still have room while no large payload or result has. */
const MIN_FREE_BYTES = 2 ** 20;
/** The service asks Slurm about every ten seconds. */
const SLURM_SILENCE_MS = 120_000;

const MESSAGES = {
  starting: "The service is starting.",
  stopping: "The service is stopping.",
  store_unwritable: "The store cannot write, so new tasks and leases are refused.",
  disk_full: "The disk of the state folder is full.",
  disk_stalled: `The disk of the state folder has not answered within ${DISK_PATIENCE_MS / 1000} seconds.`,
  socket_deleted: "A socket file has been deleted, so no new client can connect. Restart the service.",
  too_many_clients: "The service is near its limit of open files, and turns new clients away.",
  slurm_silent: "Slurm has not answered for two minutes, so ended jobs keep their leases.",
  reload_failed: "The last reload of the config failed, and the one before it is in force.",
};

export interface Finding {
  readonly code: keyof typeof MESSAGES | "resource_unavailable";
  readonly message: string;
  readonly resource?: string;
}

/** A problem keeps the service from serving anyone. A warning does not. */
export interface Health {
  readonly status: "ok" | "degraded" | "failing";
  readonly problems: readonly Finding[];
  readonly warnings: readonly Finding[];
}

export interface Disk {
  readonly freeBytes: number;
  readonly sizeBytes: number;
}

const finding = (code: keyof typeof MESSAGES): Finding => ({ code, message: MESSAGES[code] });

export function notServing(phase: "starting" | "stopping"): Health {
  return { status: "failing", problems: [finding(phase)], warnings: [] };
}

/** Tries what a request needs. However often it is asked, it writes at most once a second. */
export class Checkup {
  /** As of the last check. */
  disk: Disk | null = null;
  readonly #began = Date.now();
  readonly #storage = new Cached(() => this.#tryStorage(), PROBE_FRESH_MS, PROBE_FRESH_MS);

  constructor(
    private readonly watched: Watched,
    private readonly stateFolder: string,
  ) {}

  async health(): Promise<Health> {
    const { broker, listener, descriptors, reloader, cluster } = this.watched;
    const problems = [
      ...(await this.#withinPatience(this.#storage.get())),
      ...(listener.isReachable() ? [] : [finding("socket_deleted")]),
      ...(descriptors.hasRoomForClient() ? [] : [finding("too_many_clients")]),
    ];
    const isSlurmSilent = cluster && Date.now() - (cluster.answeredAt ?? this.#began) > SLURM_SILENCE_MS;
    const warnings: Finding[] = [
      ...(isSlurmSilent ? [finding("slurm_silent")] : []),
      ...(reloader.outcomes.hasLastFailed ? [finding("reload_failed")] : []),
    ];
    for (const [name, resource] of broker.resources.byName) {
      const message = publicTrouble(resource);
      if (message) warnings.push({ code: "resource_unavailable", resource: name, message });
    }
    return { status: problems.length > 0 ? "failing" : warnings.length > 0 ? "degraded" : "ok", problems, warnings };
  }

  async #withinPatience(trial: Promise<Finding[]>): Promise<Finding[]> {
    const over = new AbortController();
    const stalled = sleep(DISK_PATIENCE_MS, [finding("disk_stalled")], { signal: over.signal, ref: false });
    return Promise.race([trial, stalled]).finally(() => over.abort());
  }

  async #tryStorage(): Promise<Finding[]> {
    const found: Finding[] = [];
    try {
      this.watched.store.probe();
      await this.watched.store.durable();
    } catch (error) {
      const { code, message } = finding("store_unwritable");
      found.push({ code, message: `${message} The error is ${codeOf(error) ?? "in the log"}.` });
    }
    const stats = await statfs(this.stateFolder).catch(() => null);
    // Some network file systems report no size.
    this.disk = stats?.blocks ? { freeBytes: stats.bavail * stats.bsize, sizeBytes: stats.blocks * stats.bsize } : null;
    return this.disk && this.disk.freeBytes < MIN_FREE_BYTES ? [...found, finding("disk_full")] : found;
  }
}

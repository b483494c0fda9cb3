export const LOG_LEVELS = ["debug", "info", "warning", "error", "critical"] as const;

/** What a task's owner has asked beside its payload. */
export interface Wishes {
  readonly tags?: readonly string[] | undefined;
  /** Of the vendor's log. */
  readonly logLevel?: (typeof LOG_LEVELS)[number] | undefined;
  /** A limit on its QPU time, which can only be lower than the site's. */
  readonly maxSeconds?: number | undefined;
  readonly session?: SessionTerms | undefined;
}

/** A series of tasks that the client has named, under whichever leases. It is not a vendor's session. */
export interface SessionTerms {
  readonly id: string;
  /** The kind of the vendor's session, and its longest life in seconds, should this task be the one to open that. */
  readonly mode?: "dedicated" | "batch" | undefined;
  readonly ttl?: number | undefined;
  /** From the start of its first task, how long others may still start. */
  readonly seconds?: number | undefined;
  /** That moment, once an earlier task has shown it. */
  readonly endsAt?: number;
}

interface Member {
  readonly owner: string;
  readonly wishes: Wishes;
  readonly startedAt: number | null;
}

/** When the time of a task's session is up, as far as that task can tell. */
export function sessionEnd({ wishes: { session }, startedAt }: Member): number | undefined {
  if (session?.seconds === undefined || startedAt === null) return undefined;
  return session.endsAt ?? startedAt + session.seconds * 1000;
}

/** The same for the tasks of one session. Undefined for a task that is in none. */
export function sessionOf({ owner, wishes: { session } }: Member): string | undefined {
  return session && JSON.stringify([owner, session.id]);
}

import { z } from "zod";
import type { Task } from "../../core/task.js";
import type { Session } from "../../core/tenancy.js";
import { hasStatus, unless, VendorFault } from "../../http/fault.js";
import type { Execution, Tenant } from "../backend.js";
import type { Api } from "../ibm/api.js";
import type { Closing } from "../vendor/closing.js";
import { ID, optionalText, readReply } from "../vendor/replies.js";
import type { Terms } from "./login.js";
import { SESSION_MODES } from "./settings.js";

const SESSION = z.object({ state: optionalText, backend_name: optionalText, accepting_jobs: z.boolean().catch(true) });
const NO_SESSION: Session = { id: null, dedicated: false };

/** IBM's sessions, one for each tenancy. */
export class Sessions {
  /** A lease's tasks can start together, and must not open one each. */
  readonly #opening = new Map<string, Promise<{ session: Session; notice: string | null }>>();

  constructor(private readonly closing: Closing) {}

  /** The id to send with a task, or null for none. `closed` is one that IBM has just been found to have closed. */
  async ensure(api: Api, backend: string, terms: Terms, execution: Execution, closed?: string): Promise<string | null> {
    const { tenant } = execution;
    if (!tenant || tenant.mode === "on-demand") return null;
    const known = tenant.session();
    if (known && (closed === undefined || known.id !== closed)) return known.id;
    if (terms.session === "none") return null;

    const opening =
      this.#opening.get(tenant.id) ??
      this.closing
        .unbroken(() => this.#open(api, backend, terms, tenant))
        .finally(() => this.#opening.delete(tenant.id));
    this.#opening.set(tenant.id, opening);
    const { session, notice } = await opening;
    if (closed)
      execution.notice(
        "IBM had closed this lease's session, so the task runs in a new one, and queues as its first task did.",
      );
    if (notice) execution.notice(notice);
    return session.id;
  }

  async #open(
    api: Api,
    backend: string,
    terms: Terms,
    tenant: Tenant,
  ): Promise<{ session: Session; notice: string | null }> {
    let session = NO_SESSION;
    let refusal: VendorFault | undefined;
    for (const mode of SESSION_MODES.slice(1, SESSION_MODES.indexOf(terms.session) + 1).reverse()) {
      try {
        const answer = await api.call(`a ${mode} session`, "POST", "/sessions", {
          mode,
          backend,
          max_ttl: terms.sessionSeconds,
        });
        session = {
          id: readReply("IBM", answer, z.object({ id: ID }), "the request for a session").id,
          dedicated: mode === "dedicated",
        };
        break;
      } catch (error) {
        if (!isNotInPlan(error)) throw error;
        refusal ??= error;
      }
    }
    await tenant.keepSession(session);
    const instead = session.id
      ? "in a batch, and other users' jobs can come between them"
      : "as single jobs, each through IBM's queue";
    return { session, notice: refusal ? `${refusal.message} This lease's tasks run ${instead}.` : null };
  }
}

/** A program's Session or Batch wins over the user's variables. */
export function askedTerms({ terms, wishes: { session } }: Task): Task["terms"] {
  const ttl = session?.ttl && { session_max_seconds: String(session.ttl) };
  return { ...terms, ...(session?.mode && { session: session.mode }), ...ttl };
}

/** A program's Session or Batch may find its lease with another kind of session at IBM, or with none. */
export function tellOfOtherMode({ task, tenant, notice }: Execution, session: string | null): void {
  const mode = session === null ? "none" : tenant?.session()?.dedicated ? "dedicated" : "batch";
  const asked = task.wishes.session?.mode ?? mode;
  if (asked === mode) return;
  const got = { none: "as a single job", batch: "in a batch", dedicated: "in a dedicated session" }[mode];
  const why =
    tenant?.mode === "on-demand"
      ? "an on-demand lease gets none"
      : "a lease keeps the kind that its first task got, and the site or the plan may allow less";
  notice(`the task runs ${got} at IBM, and not in a ${asked} session: ${why}.`);
}

async function readOpen(api: Api, id: string): Promise<z.output<typeof SESSION> | undefined> {
  const session = await api.read("the request for the session", `/sessions/${id}`, SESSION).catch(unless(404));
  return session?.accepting_jobs && !/closed/i.test(session.state ?? "") ? session : undefined;
}

export async function isClosed(api: Api, id: string): Promise<boolean> {
  return !(await readOpen(api, id));
}

/** Whether a session can take no job for `backend`. One from a config that named another backend is closed here. */
export async function isSpent(api: Api, id: string, backend: string): Promise<boolean> {
  const session = await readOpen(api, id);
  if (session && (session.backend_name ?? backend) === backend) return false;
  if (session) await endSession(api, id, "close");
  return true;
}

/** To cancel drops the session's queued jobs, and to close lets them run. IBM's route for the first is named "close". */
export async function endSession(api: Api, id: string, how: "close" | "cancel"): Promise<void> {
  try {
    if (how === "cancel") await api.call("the cancel of the session", "DELETE", `/sessions/${id}/close`);
    else await api.call("the close of the session", "PATCH", `/sessions/${id}`, { accepting_jobs: false });
  } catch (error) {
    if (!hasStatus(error, 400, 404, 409, 422) || !(await isClosed(api, id))) throw error;
  }
}

/** Any other refusal fails the task, rather than run it on terms that nobody chose. */
function isNotInPlan(error: unknown): error is VendorFault {
  const said = error instanceof VendorFault ? error.vendor : undefined;
  return hasStatus(error, 400, 403, 409, 422) && (said?.code === "1352" || /\bplans?\b/i.test(said?.reason ?? ""));
}

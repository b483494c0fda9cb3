import type { Logger } from "pino";
import type { Backend, Tenant } from "../backends/backend.js";
import { uidOf } from "../core/access.js";
import { causeOf } from "../core/errors.js";
import { DAY_MS } from "../core/keeping.js";
import { jobOf, type Lease } from "../core/lease.js";
import type { Login, Tenancy } from "../core/tenancy.js";
import { sha256 } from "../host/digest.js";
import { storageError } from "../store/database.js";
import type { Ledger } from "./ledger.js";
import { insist, persevere } from "./persevere.js";

/** A vendor closes a session by itself within hours, so after this long only the user's key is left to care about. */
const MAX_CLOSING_MS = DAY_MS;

/** Keeps users' logins and vendors' sessions for as long as a lease needs them, and no longer. */
export class Tenancies {
  /** Logins on their way to the disk, with how many submits wait for each. */
  readonly #arriving = new Map<string, { readonly written: Promise<void>; submits: number }>();
  /** Those whose session is being closed, or whose login is being erased. */
  readonly #busy = new Set<string>();

  constructor(
    private readonly ledger: Ledger,
    private readonly log: Logger,
    private readonly stop: AbortSignal,
  ) {
    // Only a change to a tenancy, to its lease or to a finished task of its own can bring its end nearer.
    const due = new Set<string>(ledger.tenancies.keys());
    ledger.onCommit((ids) => {
      for (const id of ids) {
        const ofTask = ledger.lastEnded(id)?.tenancy;
        if (ofTask) due.add(ofTask);
        if (ledger.tenancies.has(id)) due.add(id);
        for (const tenancy of ledger.indexes.tenanciesByLease.get(id)) due.add(tenancy.id);
      }
      for (const id of due) {
        const tenancy = ledger.tenancies.get(id);
        if (tenancy) this.#review(tenancy);
        due.delete(id);
      }
    });
  }

  /** Stores the login, and then lets `commit` put the tenancy in the ledger. If that throws, the login is erased. */
  async enter(
    terms: Pick<Tenancy, "lease" | "resource" | "resourceType">,
    login: Login,
    commit: (tenancy: Tenancy) => void,
  ): Promise<void> {
    const { tenancies, store } = this.ledger;
    const id = sha256(JSON.stringify([terms.lease, terms.resource, terms.resourceType, login])).slice(0, 24);
    const hasLogin = Object.keys(login).length > 0;
    const tenancy = (): Tenancy => tenancies.get(id) ?? { ...terms, id, hasLogin, session: null, cutShort: false };
    if (!hasLogin || tenancies.has(id)) return commit(tenancy());

    const arrival = this.#arriving.get(id) ?? { written: store.logins.write(id, login), submits: 0 };
    this.#arriving.set(id, arrival);
    arrival.submits += 1;
    try {
      await arrival.written.catch((error: unknown) => {
        throw storageError(error, "store your key");
      });
      commit(tenancy());
    } finally {
      arrival.submits -= 1;
      if (arrival.submits === 0) {
        this.#arriving.delete(id);
        if (!tenancies.has(id)) store.logins.discard(id);
      }
    }
  }

  /** A tenancy as its backend sees it. */
  tenant(id: string | null): Tenant | null {
    const { ledger } = this;
    const tenancy = id === null ? undefined : ledger.tenancies.get(id);
    if (!tenancy) return null;
    const lease = ledger.lease(tenancy.lease) as Lease;
    const current = (): Tenancy => ledger.tenancies.get(tenancy.id) ?? tenancy;
    return {
      id: tenancy.id,
      mode: lease.mode,
      uid: uidOf(lease.owner),
      job: jobOf(lease),
      login: () => {
        try {
          return tenancy.hasLogin ? ledger.store.logins.read(tenancy.id) : {};
        } catch (error) {
          throw storageError(error, "read your key");
        }
      },
      session: () => current().session,
      keepSession: async (session) => {
        // To give up would leave the session open at the vendor, with nobody to close it.
        const store = (): void => ledger.commit(() => ledger.putTenancy({ ...current(), session }));
        await insist(store, this.stop, this.#complaint("store a session"));
        await ledger.store.durable();
      },
    };
  }

  /** Closes the sessions that `backend` has opened, since the backend that replaces it cannot reach them. */
  handOver(resource: string, backend: Backend): void {
    backend.retire?.();
    for (const tenancy of [...this.ledger.tenancies.values()]) {
      if (tenancy.resource !== resource || !tenancy.session || this.#busy.has(tenancy.id)) continue;
      void this.#closeSession({ ...tenancy, cutShort: false }, backend);
      // Stored with the next commit that succeeds, or else found to be closed at the next task.
      this.ledger.putTenancy({ ...tenancy, session: null });
    }
  }

  #review(tenancy: Tenancy): void {
    const { ledger } = this;
    const { id } = tenancy;
    if (ledger.leases.has(tenancy.lease) || this.#busy.has(id)) return;
    if (tenancy.session) {
      const resource = ledger.resources.byName.get(tenancy.resource);
      const backend = resource?.definition.type === tenancy.resourceType ? resource.backend : undefined;
      if (!backend)
        this.log.warn({ session: tenancy.session.id }, `cannot close a session: ${tenancy.resource} has gone`);
      const closed = backend && this.#closeSession(tenancy, backend);
      this.#conclude(id, closed, () => ledger.putTenancy({ ...tenancy, session: null }));
    } else if (!ledger.store.hasOpenTasks(id)) {
      const erased = ledger.store
        .durable()
        .then(() => this.#repeat("erase a key", () => ledger.store.logins.erase(id)));
      this.#conclude(id, erased, () => ledger.dropTenancy(tenancy));
    }
  }

  /** Commits `change` once `work` is done, which leads to the next review. */
  #conclude(id: string, work: Promise<void> | undefined, change: () => void): void {
    this.#busy.add(id);
    void Promise.resolve(work).then(() =>
      this.#repeat("record the end of a tenancy", async () => {
        this.#busy.delete(id);
        try {
          this.ledger.commit(change);
        } catch (error) {
          this.#busy.add(id);
          throw error;
        }
      }),
    );
  }

  #closeSession({ id, lease, session, cutShort }: Tenancy, backend: Backend): Promise<void> {
    const tenant = this.tenant(id) as Tenant;
    const deadline = (this.ledger.lease(lease)?.endedAt ?? Date.now()) + MAX_CLOSING_MS;
    return this.ledger.resources.using(backend, () =>
      this.#repeat("close a session", async () => {
        await this.ledger.store.durable();
        if (session && Date.now() < deadline) await backend.closeSession?.(tenant, session, cutShort);
      }),
    );
  }

  #repeat(action: string, step: () => Promise<void>): Promise<void> {
    return persevere(step, this.stop, this.#complaint(action));
  }

  #complaint(action: string): (error: unknown) => void {
    return (error) => this.log.error(`cannot ${action}; will try again: ${causeOf(error)}`);
  }
}

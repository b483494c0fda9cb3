import { resolve } from "node:path";
import { z } from "zod";
import { QrmiError } from "../../core/errors.js";
import type { Session } from "../../core/tenancy.js";
import type { Environment } from "../../host/settings.js";
import { hasStatus, unless, VendorFault } from "../../http/fault.js";
import type { Admission, Aftermath, Execution, Probe, Tenant } from "../backend.js";
import { readSequence, type Sequence, shotsInCounter } from "../pasqal/sequence.js";
import { deviceIn, pulserTarget } from "../pasqal/specs.js";
import { attempt, type Device, describeDevice, stateFrom } from "../vendor/device.js";
import type { RemoteJob } from "../vendor/remote-job.js";
import { cleanReason, ID, optionalText } from "../vendor/replies.js";
import { spellings } from "../vendor/user-keys.js";
import { type Traits, VendorBackend } from "../vendor/vendor-backend.js";
import { Api } from "./api.js";
import { ADVICE, Credentials, OWN_UID } from "./credentials.js";
import { Jobs } from "./jobs.js";
import { helperTrouble, SESSION, type Settings } from "./settings.js";

const ACCESS = z.object({ is_accessible: z.boolean(), message: optionalText });
/** A well-formed id that no session has, by which to try root's credential and change nothing. */
const NO_SESSION = "00000000-0000-4000-8000-000000000000";

/** Warden, which stands before a Pasqal QPU on a site. Each lease has a session there, in its user's name. */
export class Warden extends VendorBackend<Settings> {
  /** By tenancy. A lease's tasks can start together, and must not open one each. */
  readonly #opening = new Map<string, Promise<string>>();

  /** A session that someone else has opened is safe to take, since Warden checks that it is this user's. */
  admit(variables: Environment): Admission {
    const name = this.#variables.find((each) => variables[each]?.trim());
    const session = variables[name ?? ""]?.trim() ?? "";
    // In a job of ours, the variable holds a lease's token.
    return { login: SESSION.test(session) ? { session } : {}, terms: {}, notices: [] };
  }

  async closeSession(tenant: Tenant, { id }: Session): Promise<void> {
    await this.tidying.attempt(
      `close the session of tenancy ${tenant.id} at Warden`,
      tenant,
      () => this.#api(this.#credentials.admin),
      async (api) => void (await api.call("the end of a session", "DELETE", `/sessions/${id}`).catch(unless(404))),
    );
  }

  async probe(): Promise<Probe[]> {
    const key = await attempt("munge", async () => {
      if (this.settings.session_id) return { outcome: "skipped", detail: "the config has a session." };
      await this.#asAdmin((api) => api.call("a session", "DELETE", `/sessions/${NO_SESSION}`)).catch(unless(404));
      const isOpen = !this.settings.munge_helper && this.settings.warden_uid === undefined;
      const detail = "Warden takes the credential for sessions, but so would any other service. Set warden_uid=.";
      return isOpen ? { outcome: "warning", detail } : "Warden takes the credential for sessions.";
    });
    return [key, await attempt("backend", () => describeDevice(this.device(), this.backend))];
  }

  protected whereabouts({ url, job_uid }: Settings): readonly unknown[] {
    return [url, job_uid];
  }

  protected traits(): Traits {
    const { munge_helper: helper, session_id } = this.settings;
    const trouble = helper === undefined ? null : helperTrouble(resolve(this.definition.folder, helper));
    return { programs: ["pulser"], trouble, userVariables: this.#variables, hasSessions: !session_id };
  }

  protected device(): Device {
    const { backend } = this;
    return {
      targetKey: "site",
      callerKey: "site",
      fetchTarget: async () => {
        const reply = z.object({ specs: z.string() });
        const { specs } = await this.#api(OWN_UID).read("the request for the specs", "/qpu/specs", reply);
        const device_type = deviceIn(specs)?.name ?? backend;
        return pulserTarget(device_type, [{ device_type, specs }]);
      },
      fetchState: async () => {
        const { is_accessible, message } = await this.#api(null).read(
          "the request for its state",
          "/accessible",
          ACCESS,
        );
        const why = cleanReason({ reason: message }, []).reason?.replace(/\.$/, "");
        return stateFrom(
          is_accessible ? null : `Warden says that ${backend} is not accessible${why ? ` (${why})` : ""}.`,
        );
      },
    };
  }

  protected job(execution: Execution): RemoteJob {
    const { task } = execution;
    const tenant = tenantOf(execution);
    const [jobs, given] = [this.#jobs(tenant), tenant.login().session ?? this.settings.session_id];
    let payload: Sequence | undefined;
    let session = "";
    let spent: string | undefined;
    let suspects: string[] = [];
    return {
      vendor: "Warden",
      usesSiteKey: this.isSites({}),
      findMs: 0,
      canResend: false,
      prepare: async () => {
        payload ??= await readSequence(await execution.payload(), false);
        execution.waiting(`sending the task to ${task.resource}`);
        session = given ?? (await this.#session(tenant, spent));
      },
      submit: () =>
        jobs.submit(payload as Sequence, session).catch((error: unknown) => {
          // A second session that is spent at once means that something else is wrong.
          if (given || spent || !hasStatus(error, 403) || !/session/i.test(error.vendor?.reason ?? "")) throw error;
          spent = session;
          execution.notice("Warden had ended this lease's session, so the task runs in a new one.");
          throw new VendorFault("busy", "Warden has ended the session.");
        }),
      find: async () => {
        suspects = await jobs.since(task.dispatchedAt ?? 0).catch(() => []);
        return undefined;
      },
      source: () => jobs,
      cancel: (id) => jobs.cancel(id),
      result: (id) => jobs.result(id),
      log: (id) => jobs.log(id),
      advise: ({ id }) => jobs.lastWords(id),
      shotsIn: shotsInCounter,
      calibratedAt: async () => null,
      whereIs: (id) => {
        const hint = suspects.length > 0 ? `, where your latest are: ${suspects.slice(-5).join(", ")}` : "";
        return id ? `job ${id} at Warden` : `a job at Warden${hint}`;
      },
    };
  }

  protected async remove(aftermath: Aftermath): Promise<void> {
    const { task, tenant } = aftermath;
    if (task.vendorId === null) return;
    await this.tidying.attempt(
      `clean up task ${task.id} at Warden`,
      tenant,
      () => this.#jobs(tenantOf(aftermath)),
      (jobs) => this.tidying.leave(aftermath, jobs, task.vendorId),
    );
  }

  /** Without the resource's name in front, the variable could be meant for another. */
  get #variables(): string[] {
    const { name, isOwn } = this.definition;
    return spellings(["QRMI_JOB_ACQUISITION_TOKEN"], isOwn ? this.backend : name).slice(0, -1);
  }

  #api(uid: number | null): Api {
    return new Api(this.transport, this.settings.url, () => this.#credentials, uid);
  }

  get #credentials(): Credentials {
    return new Credentials(this.settings, this.definition.folder, this.context.env);
  }

  async #asAdmin<T>(call: (api: Api) => Promise<T>): Promise<T> {
    const { admin } = this.#credentials;
    try {
      return await call(this.#api(admin));
    } catch (error) {
      if (admin === 0 || !hasStatus(error, 403)) throw error;
      const advice = this.definition.isOwn
        ? `Have root open a session, and put its id in ${this.#variables[0]}.`
        : ADVICE;
      throw new VendorFault("denied", `${error.message} ${advice}`, error);
    }
  }

  #jobs(tenant: Tenant): Jobs {
    const uid = this.settings.job_uid ?? tenant.uid;
    return new Jobs(this.#api(uid), uid);
  }

  /** `spent` is one that Warden has just refused. */
  #session(tenant: Tenant, spent: string | undefined): Promise<string> | string {
    const known = tenant.session()?.id;
    if (known && known !== spent) return known;
    const opening =
      this.#opening.get(tenant.id) ??
      this.closing.unbroken(() => this.#open(tenant)).finally(() => this.#opening.delete(tenant.id));
    this.#opening.set(tenant.id, opening);
    return opening;
  }

  /** One whose reply is lost stays open, but holds nothing, and nobody knows its id. */
  async #open(tenant: Tenant): Promise<string> {
    const { job_uid: uid = tenant.uid, job_id } = this.settings;
    const request = { user_id: String(uid), slurm_job_id: tenant.job ?? job_id ?? `qrmi-${tenant.id}` };
    this.#credentials.requireFor(uid);
    const { id } = await this.#asAdmin((api) =>
      api.post(`a session for uid ${uid}`, "/sessions", request, z.object({ id: ID })),
    );
    await tenant.keepSession({ id, dedicated: false });
    return id;
  }
}

/** Warden is told of no task without its user. */
function tenantOf({ task, tenant }: Aftermath): Tenant {
  if (tenant) return tenant;
  throw new QrmiError("backend_unavailable", `${task.resource} was unusable when this task came. Send it again.`);
}

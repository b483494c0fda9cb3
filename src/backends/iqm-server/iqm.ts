import { invalid, QrmiError } from "../../core/errors.js";
import type { ResourceDefinition } from "../../core/resource.js";
import type { Login } from "../../core/tenancy.js";
import { sha256 } from "../../host/digest.js";
import type { Environment } from "../../host/settings.js";
import { hasStatus } from "../../http/fault.js";
import type { Admission, Aftermath, Execution, Probe } from "../backend.js";
import { attempt, type Device, describeDevice } from "../vendor/device.js";
import { markerOf, type RemoteJob } from "../vendor/remote-job.js";
import { isGiven, Secret } from "../vendor/secret.js";
import { admitUser, variablesOf } from "../vendor/user-keys.js";
import { type Traits, VendorBackend } from "../vendor/vendor-backend.js";
import { Api } from "./api.js";
import { fetchState, fetchTarget } from "./computer.js";
import { type Order, readOrder } from "./documents.js";
import { Jobs } from "./jobs.js";
import { aliasOf, CALIBRATION_SET, KEYS, type Settings, tokenSetting } from "./settings.js";

/** IQM Server, in IQM's cloud or on a site, on the site's token or on each user's own. */
export class IqmServer extends VendorBackend<Settings> {
  #siteToken = new Secret(tokenSetting(this.settings), this.definition.folder);

  protected override get backend(): string {
    return this.settings.backend ?? aliasOf(this.definition.name);
  }

  override adopt(definition: ResourceDefinition): void {
    super.adopt(definition);
    this.#siteToken = new Secret(tokenSetting(this.settings), definition.folder);
  }

  admit(variables: Environment): Admission {
    const admission = admitUser(KEYS, variables, this.definition.name, this.settings);
    this.#jobs(admission.login);
    return admission;
  }

  async probe(login: Login): Promise<Probe[]> {
    const key = await attempt("key", async () => {
      await this.#jobs(login).api.call("the list of computers", "GET", "/quantum-computers");
      return `IQM takes ${this.whose(login)} token.`;
    });
    if (key.outcome === "failed") return [key, { what: "backend", outcome: "skipped", detail: "it needs the key." }];
    return [key, await attempt("backend", () => describeDevice(this.device(login), this.backend))];
  }

  protected whereabouts(settings: Settings): readonly unknown[] {
    return [settings.url, isGiven(tokenSetting(settings))];
  }

  protected traits(): Traits {
    const lacksKey = !isGiven(tokenSetting(this.settings));
    return {
      programs: ["iqm"],
      // A mock checks a job as the computer would, and then answers with random bits.
      isSimulator: this.backend.endsWith(":mock"),
      trouble: lacksKey ? null : this.#siteToken.trouble(),
      lacksKey,
      userVariables: this.definition.isOwn ? [] : variablesOf(KEYS, this.definition.name),
    };
  }

  protected device(login: Login, set = this.settings.calibration_set): Device {
    if (!CALIBRATION_SET.test(set)) throw invalid(`"${set.slice(0, 80)}" is not the id of a calibration set.`);
    const { api, key } = this.#jobs(login);
    const unknown = (error: unknown): never => {
      if (!hasStatus(error, 404)) throw error;
      const isSites = set === "default" && !this.definition.isOwn;
      const advice = isSites ? " Set backend= to IQM's name." : "";
      throw new QrmiError("unknown_resource", error.message + advice, { vendor: error.vendor });
    };
    return {
      targetKey: `${api.url} ${set}`,
      callerKey: key,
      fetchTarget: () => fetchTarget(api, this.backend, set).catch(unknown),
      fetchState: () => fetchState(api, this.backend).catch(unknown),
    };
  }

  protected job(execution: Execution): RemoteJob {
    const { task, tenant } = execution;
    const login = tenant?.login() ?? {};
    const jobs = this.#jobs(login);
    let payload: Order | undefined;
    const read = async (): Promise<Order> => (payload ??= await readOrder(await execution.payload()));
    // Ours only lets a person find the job. IQM has no route that lists jobs.
    const tag = (): string => payload?.tag ?? `qrmi-${markerOf(task)}`;
    let collected = { id: "", shots: null as number | null };
    return {
      vendor: "IQM",
      usesSiteKey: this.isSites(login),
      findMs: 0,
      canResend: false,
      prepare: async () => {
        await read();
        execution.waiting(`sending the task to ${task.resource}`);
      },
      submit: async () => jobs.submit(this.backend, await read(), tag()),
      find: async () => void (await read()),
      source: () => jobs,
      cancel: (id) => jobs.cancel(id),
      result: async (id) => {
        const isCircuit = (await read()).type === "circuit";
        const found = await jobs.result(id, isCircuit);
        if (found && !isCircuit)
          execution.notice(`only measurements are fetched. Job ${id}'s other artifacts stay at IQM.`);
        collected = { id, shots: found?.shots ?? null };
        return found?.result;
      },
      log: (id) => jobs.log(id),
      shotsIn: async () => collected.shots,
      calibratedAt: async () => {
        const set = await jobs.calibrationSet(collected.id);
        const date = set && (await this.target(login, set)).properties?.last_update_date;
        return typeof date === "string" ? date : null;
      },
      whereIs: (id) => (id ? `job ${id} at IQM` : `a job at IQM with the tag "${tag()}"`),
    };
  }

  protected async remove(aftermath: Aftermath): Promise<void> {
    const { task, tenant } = aftermath;
    if (task.vendorId === null) return;
    await this.tidying.attempt(
      `clean up task ${task.id} at IQM`,
      tenant,
      (login) => this.#jobs(login),
      (jobs) => this.tidying.leave(aftermath, jobs, task.vendorId),
    );
  }

  /** Without a token of the user's, no part of the login has any say. */
  #jobs(login: Login): Jobs {
    const { token } = login;
    const url = (token && login.url) || this.settings.url;
    if (!url || !(token || isGiven(tokenSetting(this.settings)))) {
      const lack = [!token && "QRMI_IQM_ISA_TOKEN", !url && "QRMI_IQM_ISA_ENDPOINT"].filter(Boolean).join(" and ");
      throw new QrmiError("authentication_failed", `${this.definition.name} needs your own IQM account. Set ${lack}.`);
    }
    const api = new Api(this.transport, url, () => token ?? this.#siteToken.read(), this.whose(login));
    return new Jobs(api, sha256(JSON.stringify([url, token])));
  }
}

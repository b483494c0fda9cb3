import { z } from "zod";
import type { Texts } from "../../config/type.js";
import { QrmiError } from "../../core/errors.js";
import type { ResourceDefinition, Target } from "../../core/resource.js";
import type { Task } from "../../core/task.js";
import type { Login } from "../../core/tenancy.js";
import { sha256 } from "../../host/digest.js";
import type { Environment } from "../../host/settings.js";
import { VendorFault } from "../../http/fault.js";
import type { Admission, Aftermath, Execution, Probe } from "../backend.js";
import { readSequence, type Sequence, shotsInCounter } from "../pasqal/sequence.js";
import { pulserTarget } from "../pasqal/specs.js";
import { attempt, type Device, type DeviceState, describeDevice, stateFrom } from "../vendor/device.js";
import type { Trace } from "../vendor/handover.js";
import { markerOf, type RemoteJob } from "../vendor/remote-job.js";
import { optionalText } from "../vendor/replies.js";
import { isGiven, Secret } from "../vendor/secret.js";
import { AccessTokens } from "../vendor/tokens.js";
import { admitUser, hasKey, keyVariables, variablesOf } from "../vendor/user-keys.js";
import { type Traits, VendorBackend } from "../vendor/vendor-backend.js";
import { type Account, AccountApi, PublicApi, wrapped } from "./api.js";
import { Batches } from "./batches.js";
import { AUTH_URL, hasSiteKey, KEYS, type Settings, secretSettings, userConfigSetting } from "./settings.js";

const DEVICES = wrapped(z.array(z.object({ availability: optionalText })));
const SPECS = z.object({ device_type: z.string(), specs: z.string() });

/** Pasqal's cloud, on the site's account or on each user's own. */
export class PasqalCloud extends VendorBackend<Settings> {
  readonly #tokens = new AccessTokens(this.transport);
  #secrets = secretsOf(this.definition);

  protected override get backend(): string {
    return super.backend.toUpperCase();
  }

  override adopt(definition: ResourceDefinition): void {
    super.adopt(definition);
    this.#secrets = secretsOf(definition);
  }

  /** It takes a user with no key at all, since a device's state and an emulator's target are public. */
  admit(variables: Environment): Admission {
    const { user_keys, allowed_urls } = this.settings;
    return admitUser(KEYS, variables, this.definition.name, { ...this.#site(false), user_keys, allowed_urls });
  }

  override async verify(login: Login): Promise<void> {
    if (hasKey(KEYS, login) || hasSiteKey(this.settings))
      await this.#batches(login).api.call("the list of devices", "GET", "/v1/devices/specs");
  }

  async probe(login: Login): Promise<Probe[]> {
    if (!hasKey(KEYS, login) && !hasSiteKey(this.settings)) throw this.#keyless();
    const key = await attempt("key", async () => {
      await this.verify(login);
      return `Pasqal takes ${this.whose(login)} key. Only a task can try the project ${this.#project(login)}.`;
    });
    return [key, await attempt("backend", () => describeDevice(this.device(login), this.backend))];
  }

  protected whereabouts(settings: Settings): readonly unknown[] {
    return [settings.url, settings.project_id, hasSiteKey(settings)];
  }

  protected traits(): Traits {
    const { name, isOwn } = this.definition;
    const { keys, file } = this.#secrets;
    return {
      programs: ["pulser"],
      isSimulator: this.backend.startsWith("EMU"),
      trouble: [...keys.values(), file].reduce<string | null>((found, each) => found ?? each?.trouble() ?? null, null),
      lacksKey: !hasSiteKey(this.settings),
      userVariables: isOwn ? [] : variablesOf(KEYS, name),
    };
  }

  protected device(login: Login): Device {
    const url = login.url ?? this.settings.url;
    const open = new PublicApi(this.transport, url);
    const fetchTarget = async (): Promise<Target> => {
      const what = `the request for the specs of ${this.backend}`;
      const list = this.backend.startsWith("EMU")
        ? await open.read(what, "/v1/devices/public-specs", wrapped(z.array(SPECS)))
        : [await this.#batches(login).api.read(what, `/v1/devices/specs/${this.#segment}`, wrapped(SPECS))];
      return pulserTarget(this.backend, list);
    };
    return { targetKey: url, callerKey: keyOf(login), fetchTarget, fetchState: () => this.#fetchState(open) };
  }

  protected job(execution: Execution): RemoteJob {
    const { task, tenant } = execution;
    const login = tenant?.login() ?? {};
    const [batches, tag] = [this.#batches(login), tagOf(task)];
    let payload: Sequence | undefined;
    const read = async (): Promise<Sequence> => {
      payload ??= await readSequence(await execution.payload(), true);
      return payload;
    };
    const { lost_reply_seconds } = this.settings;
    return {
      vendor: "Pasqal",
      usesSiteKey: this.isSites(login),
      get findMs() {
        return payload?.isCudaq ? 0 : lost_reply_seconds * 1000;
      },
      // Pasqal takes a second copy, and nothing says how soon its list shows the first.
      canResend: false,
      prepare: async () => {
        await read();
        this.#project(login);
        execution.waiting(`sending the task to ${task.resource}`);
      },
      submit: async () => batches.submit(await read(), this.backend, this.#project(login), tag),
      find: async () => ((await read()).isCudaq ? undefined : batches.tagged(tag, this.#project(login))),
      source: () => batches,
      cancel: (id) => batches.cancel(id),
      result: async (id) => batches.result(id, (await read()).isCudaq),
      log: (id) => batches.log(id),
      shotsIn: shotsInCounter,
      calibratedAt: async () => null,
      whereIs: (id) =>
        id
          ? `batch ${id} at Pasqal`
          : `a batch at Pasqal, ${payload?.isCudaq ? "of about this time" : `with the tag ${tag}`}`,
    };
  }

  protected async remove(aftermath: Aftermath, trace: Trace): Promise<void> {
    const { task, tenant } = aftermath;
    if (trace === "nothing") return;
    const open = (login: Login): [Batches, string] => [this.#batches(login), this.#project(login)];
    await this.tidying.attempt(`clean up task ${task.id} at Pasqal`, tenant, open, async ([batches, project]) =>
      this.tidying.leave(aftermath, batches, task.vendorId ?? (await batches.tagged(tagOf(task), project))),
    );
  }

  get #segment(): string {
    return encodeURIComponent(this.backend);
  }

  async #fetchState(api: PublicApi): Promise<DeviceState> {
    const what = `the request for ${this.backend}`;
    const [device] = await api.read(what, `/v1/devices?device_type=${this.#segment}`, DEVICES);
    if (!device) {
      const advice = `${this.definition.isOwn ? "Name the resource after" : "Set backend= to"} one such as FRESNEL or EMU_FREE.`;
      throw new VendorFault("refused", `Pasqal has no device of the type "${this.backend}". ${advice}`);
    }
    const { availability } = device;
    const trouble = `Pasqal says that ${this.backend} is ${availability?.slice(0, 80).toLowerCase() ?? "unavailable"}.`;
    return stateFrom(availability === "ACTIVE" ? null : trouble);
  }

  /** The config's keys win over its file. Without `withKey` it never throws. */
  #site(withKey: boolean): Account {
    const { url, auth_url, project_id, username, client_id } = this.settings;
    const { keys, file } = this.#secrets;
    const secrets = withKey ? [...keys].map(([name, secret]) => [name, secret.read()]) : [];
    const plain = Object.entries({ auth_url, project_id, username, client_id }).filter(([, value]) => value);
    const filed = withKey || !file?.trouble() ? file?.read() : {};
    return { url, auth_url: AUTH_URL, ...filed, ...Object.fromEntries([...plain, ...secrets]) };
  }

  /** A user's account has no part of the site's key, and the site's has no part that a user chose. */
  #account(login: Login): Account {
    if (hasKey(KEYS, login)) {
      const { url, auth_url, project_id } = this.#site(false);
      return { url, auth_url, project_id, ...login };
    }
    const account = this.#site(true);
    if (!hasKey(KEYS, account)) throw this.#keyless();
    return account;
  }

  #batches(login: Login): Batches {
    const url = login.url ?? this.settings.url;
    const api = new AccountApi(this.transport, url, this.#tokens, () => this.#account(login), this.whose(login));
    return new Batches(api, keyOf(login));
  }

  #project(login: Login): string {
    const { project_id } = this.#account(login);
    if (project_id) return project_id;
    const advice = this.isSites(login)
      ? "The admin must add project_id="
      : `Set ${this.#prefix}QRMI_PASQAL_CLOUD_PROJECT_ID`;
    throw new QrmiError("invalid_config", `${this.backend} needs a project at Pasqal to run tasks in. ${advice}.`);
  }

  /** What a user's variables must begin with. */
  get #prefix(): string {
    return this.definition.isOwn ? `${super.backend}_` : "";
  }

  #keyless(): QrmiError {
    const names = keyVariables(KEYS).replaceAll("QRMI_PASQAL", `${this.#prefix}$&`);
    const file = this.definition.isOwn ? ", or put them in ~/.pasqal/config" : "";
    return new QrmiError(
      "authentication_failed",
      `${this.backend} needs your own Pasqal account. Set ${names}${file}.`,
    );
  }
}

function secretsOf({ settings, folder }: ResourceDefinition): {
  keys: Map<string, Secret<string>>;
  file: Secret<Texts> | undefined;
} {
  const [given, file] = [secretSettings(settings as Settings).filter(isGiven), userConfigSetting(settings as Settings)];
  return {
    keys: new Map(given.map((setting) => [setting.key, new Secret(setting, folder)])),
    file: isGiven(file) ? new Secret(file, folder) : undefined,
  };
}

function keyOf(login: Login): string {
  return sha256(JSON.stringify(login));
}

/** It is short, as Pasqal's limit on a tag is not known. */
function tagOf(task: Task): string {
  return `qrmi-${sha256(markerOf(task)).slice(0, 20)}`;
}

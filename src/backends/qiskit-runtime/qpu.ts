import { z } from "zod";
import { type DeviceStatus, ONLINE } from "../../core/resource.js";
import { unless } from "../../http/fault.js";
import type { Offer } from "../backend.js";
import type { Api } from "../ibm/api.js";
import { detailsAt, statusCodeOf, unlisted } from "../ibm/offers.js";
import { troubleOf } from "../ibm/replies.js";
import { cleanReason, optionalNumber, optionalText } from "../vendor/replies.js";

const SESSION = z.object({ mode: optionalText });
const DEVICES = z.object({
  devices: z.array(
    z.object({
      name: z.string(),
      status: z.object({ name: optionalText, reason: optionalText }).nullable().catch(null),
      queue_length: optionalNumber,
    }),
  ),
});
const BACKEND = z.object({
  status: optionalText,
  state: z.boolean().catch(true),
  message: optionalText,
  length_queue: optionalNumber,
});

/** The routes that tell of one backend's state, and of the others on its account. */
export class Qpu {
  readonly path: string;

  constructor(
    private readonly api: Api,
    private readonly name: string,
  ) {
    this.path = `/backends/${encodeURIComponent(name)}`;
  }

  /** Why the backend runs no jobs, and how many wait for it. */
  async state(): Promise<{ trouble: string | null; pending: number | null }> {
    const reply = await this.api.read(`the request for ${this.name}`, `${this.path}/status`, BACKEND);
    const word = reply.status?.toLowerCase() ?? (reply.state ? "active" : "offline");
    const trouble = troubleOf(this.name, word, reply.message, this.api.secrets);
    return { trouble: word === "active" || word === "online" ? null : trouble, pending: reply.length_queue };
  }

  async offers(): Promise<Offer[]> {
    const { devices } = await this.api.read("the list of backends", "/backends", DEVICES);
    return devices.map(({ name, status, queue_length }) => ({
      name,
      isOnline: statusCodeOf(status?.name ?? null) === "online",
      queueLength: queue_length,
      details: detailsAt(this.api, `/backends/${encodeURIComponent(name)}`),
    }));
  }

  /** `sessionsInUse` gives those in which a job is running. */
  async condition(sessionsInUse: () => Promise<string[]>): Promise<DeviceStatus> {
    const [{ devices }, sessions] = await Promise.all([
      this.api.read("the list of backends", "/backends", DEVICES),
      sessionsInUse(),
    ]);
    const device = devices.find(({ name }) => name === this.name);
    if (!device)
      throw unlisted(
        this.name,
        devices.map(({ name }) => name),
      );
    const status = statusCodeOf(device.status?.name ?? null);
    const { reason } = cleanReason({ reason: device.status?.reason ?? null }, this.api.secrets);
    const isDedicated = async (id: string): Promise<boolean> =>
      (await this.api.read("the request for a session", `/sessions/${id}`, SESSION).catch(unless(403, 404)))?.mode ===
      "dedicated";
    const busy = status === "online" && (await Promise.all(sessions.map(isDedicated))).includes(true);
    return { ...ONLINE, status, status_reason: reason, busy, pending_job_count: device.queue_length };
  }
}

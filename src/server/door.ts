import type { Broker } from "../broker/broker.js";
import type { Caller } from "../broker/ledger.js";
import { ownerOf } from "../core/access.js";
import { QrmiError } from "../core/errors.js";
import { readStandIn } from "../protocol/job-environment.js";
import type { Arguments, Operation } from "../protocol/requests.js";
import type { Follower } from "../slurm/follower.js";
import type { Identities } from "./identities.js";
import { requireSlurm } from "./job-handlers.js";
import { type OwnResources, requireOwn } from "./own-resources.js";
import type { Users } from "./users.js";

/** The arguments that the door rewrites, in whichever operation has them. */
interface Named {
  lease?: string | null;
  within?: string | null;
  holding?: string[];
  resource?: string | null;
  resources?: string[] | null;
}

const TAKE_SELECTORS: readonly Operation[] = ["resource.find", "resource.status", "resource.target", "payload.prepare"];

/** Finds out who is calling, and turns what a request only describes into the tokens and names that the broker takes. */
export class Door {
  constructor(
    private readonly identities: Identities,
    private readonly users: Users,
    private readonly broker: Broker,
    private readonly slurm: Follower | undefined,
    private readonly own: OwnResources | undefined,
  ) {}

  uidOf(peer: string): number | undefined {
    return this.identities.uidOf(peer);
  }

  isHolder(peer: string): boolean {
    return this.broker.isHolder(peer);
  }

  nameOf(uid: number): Promise<string> {
    return this.users.find(uid).then(
      ({ name }) => name,
      () => String(uid),
    );
  }

  /** Undefined for a connection that has not proved its user. */
  async identify<Op extends Operation>(peer: string, op: Op, args: Arguments<Op>): Promise<Caller | undefined> {
    if (op === "authenticate") await this.identities.authenticate(peer, (args as Arguments<"authenticate">).credential);
    const uid = this.identities.uidOf(peer);
    return uid === undefined ? undefined : { owner: ownerOf(uid), holder: peer, user: await this.users.find(uid) };
  }

  async admit<Op extends Operation>(caller: Caller | undefined, op: Op, given: Arguments<Op>): Promise<Arguments<Op>> {
    if (op === "hello") return given;
    if (!caller) {
      const advice = "Over ipc://, give your routing id as the PLAIN password. Over tcp://, send `authenticate` first.";
      throw new QrmiError("not_authenticated", `the service cannot tell who you are. ${advice}`);
    }
    if (op.startsWith("admin.")) this.broker.gate.requireAdmin(caller.user);
    if (op.startsWith("admin.") || op.startsWith("job.")) return given;
    if (op === "resource.define") {
      return { ...given, name: await requireOwn(this.own).define(given as Arguments<"resource.define">, this.broker) };
    }

    const args = { ...given } as Named;
    const { chooser, leases } = this.broker;
    if (args.lease) args.lease = await this.#token(caller, args.lease);
    if (args.holding) args.holding = await Promise.all(args.holding.map((token) => this.#token(caller, token)));
    if (args.resource && TAKE_SELECTORS.includes(op) && chooser.isSelector(args.resource)) {
      const scope = args.lease ?? (args.within && (await this.#token(caller, args.within)));
      [args.resource = null] = await this.#resolve(caller, [args.resource], scope);
    }
    if (args.resources && op === "lease.join") args.resources = await this.#resolve(caller, args.resources, args.lease);
    if (args.resources && op === "lease.acquire" && !leases.exists(args.lease as string)) {
      args.resources = await this.#resolve(caller, args.resources, null);
    }
    if (this.own && (op === "task.submit" || op === "lease.acquire")) {
      const names = args.resources ?? (args.resource ? [args.resource] : []);
      for (const name of names) await this.own.keep(name, op === "task.submit");
    }
    return args as Arguments<Op>;
  }

  async #resolve(caller: Caller, asked: string[], token: string | null | undefined): Promise<string[]> {
    const { chooser, gate, leases } = this.broker;
    const usable = leases.usable(caller, token);
    const isOpen = (name: string): boolean => !gate.isForJobsOnly(name) && gate.mayUse(caller.user, name, null);
    if (token || usable.every(isOpen)) return chooser.resolve(asked, usable);
    // If none that is open fits, another's target can still be read, and its refusal of a lease says why.
    return chooser.resolve(asked, usable.filter(isOpen)).catch(() => chooser.resolve(asked, usable));
  }

  async #token(caller: Caller, given: string): Promise<string> {
    const standIn = readStandIn(given);
    return standIn ? requireSlurm(this.slurm).jobs.tokenFor(caller, standIn.job, standIn.request) : given;
  }
}

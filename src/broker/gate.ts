import { isIn, maySee, mayUse, type User } from "../core/access.js";
import { QrmiError } from "../core/errors.js";
import { DEFAULT_LIMITS, overLimit } from "../core/limits.js";
import type { Policy, SiteRules } from "../core/resource.js";
import type { Resource, Resources } from "./resources.js";

export const NO_RULES: SiteRules = {
  admins: { users: [], groups: [] },
  quotas: [],
  limits: DEFAULT_LIMITS,
  keepDays: Infinity,
};

const CROWDS = {
  max_leases: ["leases that are held or waiting", "Release some"],
  max_queued_tasks: ["tasks that have not ended", "Wait for some to end, cancel some"],
} as const;

/** What the admin allows whom. */
export class Gate {
  rules = NO_RULES;
  /** Slurm decides who goes next, so leases are for its jobs. */
  followsSlurm = false;

  constructor(private readonly resources: Resources) {}

  /** Root and the service's own user can read its keys anyway. */
  requireAdmin(user: User): void {
    if (user.uid === 0 || user.uid === process.getuid?.() || isIn(this.rules.admins, user)) return;
    throw new QrmiError("permission_denied", `this is for the site's admins, and ${user.name} is not one of them.`);
  }

  /** Throws unless a user who has `own` may have one more. */
  requireRoom(limit: keyof typeof CROWDS, own: readonly unknown[]): void {
    const [most, [what, advice]] = [this.rules.limits[limit], CROWDS[limit]];
    if (own.length >= most) throw overLimit(limit, most, `you already have ${own.length} ${what}`, advice);
  }

  /** The resources on offer to this user. */
  visibleTo(user: User): string[] {
    return this.resources.offered().filter((name) => maySee(this.#policy(name).access, user));
  }

  requireVisible(user: User, name: string): void {
    if (!maySee(this.#policy(name).access, user)) this.requireAccess(user, name, null);
  }

  mayUse(user: User, name: string, account: string | null): boolean {
    return mayUse(this.#policy(name).access, user, account);
  }

  /** `account` is one that Slurm has vouched for. */
  requireAccess(user: User, name: string, account: string | null): void {
    if (this.mayUse(user, name, account)) return;
    const byAccount = this.#policy(name).access.accounts.length > 0;
    const how = !byAccount ? "" : account === null ? " outside certain Slurm accounts" : ` in the account ${account}`;
    const advice = byAccount ? "Choose another with --account, or ask your admin." : "Ask your admin for access.";
    throw new QrmiError("permission_denied", `${user.name} may not use ${name}${how}. ${advice}`);
  }

  isForJobsOnly(name: string): boolean {
    return this.followsSlurm && !this.#policy(name).outsideJobs;
  }

  /** For a lease that is no job's. */
  requireFreeAccess(user: User, name: string): void {
    this.requireVisible(user, name);
    if (this.isForJobsOnly(name)) {
      throw new QrmiError(
        "permission_denied",
        `${name} is given only to Slurm jobs that ask for it. Add --qpu=${name} to sbatch, srun or salloc.`,
      );
    }
    this.requireAccess(user, name, null);
  }

  #policy(name: string): Policy {
    return (this.resources.byName.get(name) as Resource).definition.policy;
  }
}

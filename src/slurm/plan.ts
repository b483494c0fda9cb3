/** The answer to a submission: which resources a job gets, and so which licences it must wait for. */
import type { Caller } from "../broker/ledger.js";
import { QrmiError } from "../core/errors.js";
import { jobEnvironment } from "../protocol/job-environment.js";
import type { Replies } from "../protocol/replies.js";
import type { Arguments } from "../protocol/requests.js";
import { formatLicenses, onDemandLicense } from "./licenses.js";
import { formatRequest, parseRequest, readWish, type Wish } from "./request.js";
import type { SlurmSite } from "./site.js";

type Plan = Replies["job.plan"];

/** It grants nothing. Whatever it refuses would be refused when the job starts, and is better heard now. */
export async function planJob(site: SlurmSite, caller: Caller, args: Arguments<"job.plan">): Promise<Plan> {
  const { broker } = site;
  const { user, owner } = caller;
  const wish = readWish(args.qpus, args.mode ?? null, args.gres ?? null);
  if (args.within != null) return planStep(site, wish, args.within);
  const mode = wish.mode ?? "shared";
  if (wish.qpus.length === 0) {
    if (wish.mode === null) return { resources: [], mode, licenses: "", environment: {} };
    throw new QrmiError("invalid_input", `the mode ${mode} is given, but no QPU. Add --qpu=NAME.`);
  }

  const typed = args.account?.toLowerCase() || null;
  const { account, isKnown } = await accountOf(site, caller, typed);
  const isOpen = (name: string): boolean => !isKnown || broker.gate.mayUse(user, name, account);
  const offered = await site.licenses.get();
  const open = broker.gate.visibleTo(user).filter(isOpen);
  const onOffer = open.filter((name) => offered.has(mode === "on-demand" ? onDemandLicense(name) : name));
  // With none on offer, the refusal of the one that fits says why.
  const chosen = await broker.chooser.resolve(wish.qpus, onOffer.length > 0 ? onOffer : open);
  const resources = broker.leases.leasable(caller, chosen);
  for (const resource of resources) {
    if (isKnown) broker.gate.requireAccess(user, resource, account);
    broker.quotas.require({ owner, userName: user.name, account: account ?? typed, resource });
  }
  const licenses = formatLicenses(await site.licensesToHold(resources, mode));
  const request = { SLURM_QPU_REQUEST: formatRequest({ mode, resources }) };
  return { resources, mode, licenses, environment: { ...request, ...jobEnvironment(site.definitions(resources)) } };
}

/** An srun within a job can narrow the job's QPUs. It cannot add one, as no licence would be taken. */
async function planStep({ broker }: SlurmSite, wish: Wish, within: string): Promise<Plan> {
  const refuse = (cause: string): never => {
    throw new QrmiError(
      "invalid_job",
      `${cause} Give --qpu and --qpu-mode to the sbatch or salloc that starts the job.`,
    );
  };
  if (!within && wish.qpus.length === 0 && wish.mode === null) {
    return { resources: [], mode: "shared", licenses: "", environment: {} };
  }
  const job = within ? parseRequest(within) : refuse("this job has no QPUs, and a step cannot add one.");
  if ((wish.mode ?? job.mode) !== job.mode) refuse(`this job's mode is ${job.mode}, and a step cannot change it.`);
  const chosen = [...new Set(await broker.chooser.resolve(wish.qpus, job.resources))];
  const other = chosen.find((name) => !job.resources.includes(name));
  if (other) refuse(`this job has ${job.resources.join(", ")}, and a step cannot add ${other}.`);
  const resources = chosen.length > 0 ? chosen : job.resources;
  return { resources, mode: job.mode, licenses: "", environment: { SLURM_QPU_STEP: resources.join(",") } };
}

/** The account that the job will have. Slurm refuses one that is not the user's, so here it can be taken as typed. */
async function accountOf(
  site: SlurmSite,
  { user }: Caller,
  given: string | null,
): Promise<{ account: string | null; isKnown: boolean }> {
  if (!site.usesAccounts() || !(await site.checksAccounts.get())) return { account: null, isKnown: true };
  const account = given ?? (await site.cluster.defaultAccount(user.name).catch(() => null));
  return { account, isKnown: account !== null };
}

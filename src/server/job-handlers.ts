import { QrmiError } from "../core/errors.js";
import type { Follower } from "../slurm/follower.js";
import { planJob } from "../slurm/plan.js";
import type { HandlersOf } from "./call.js";

/** What Slurm's plugin asks. */
export function jobHandlers(slurm: Follower | undefined): HandlersOf<"job."> {
  return {
    "job.plan": (args, { caller }) => planJob(requireSlurm(slurm).site, caller, args),
    "job.acquire": (args, { caller }) => requireSlurm(slurm).jobs.acquire(caller, args),
    // Anyone may ask, since only Slurm's answer is acted on.
    "job.check": async ({ job }) => {
      await requireSlurm(slurm).jobs.reconcile(job);
      return {};
    },
  };
}

export function requireSlurm(slurm: Follower | undefined): Follower {
  if (slurm) return slurm;
  throw new QrmiError("invalid_config", "this service takes no Slurm jobs. Its admin has to start it with --slurm.");
}

import { QrmiError } from "../core/errors.js";
import type { Follower } from "../slurm/follower.js";
import { planJob } from "../slurm/plan.js";
import type { HandlersOf } from "./call.js";

/** What Slurm's plugin asks. */
export function jobHandlers(slurm: Follower | undefined, mungeSocket: string | null): HandlersOf<"job."> {
  // A job's container must be given munge's socket before any client in it can ask where that is.
  const withMunge = <Reply extends { readonly environment?: object }>(reply: Reply): Reply =>
    mungeSocket && reply.environment
      ? { ...reply, environment: { ...reply.environment, QRMI_MUNGE_SOCKET: mungeSocket } }
      : reply;
  return {
    "job.plan": async (args, { caller }) => withMunge(await planJob(requireSlurm(slurm).site, caller, args)),
    "job.acquire": async (args, { caller }) => withMunge(await requireSlurm(slurm).jobs.acquire(caller, args)),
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

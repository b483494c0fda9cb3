import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { configuredEndpoint } from "../client/locate.js";
import { causeOf } from "../core/errors.js";
import { decode, encode } from "../host/munge.js";
import { DEFAULT_MUNGE_SOCKET, type Environment } from "../host/settings.js";
import { splitEndpoint } from "../protocol/address.js";
import { Cluster } from "../slurm/cluster.js";
import { findMungeSocket, settingIn } from "../slurm/conf.js";
import { type Finding, failed, ok, skipped, unused } from "./finding.js";
import { findSlurmConf } from "./slurm-files.js";

const MEND = "Start munged (`systemctl start munge`); its log says why it would not.";

/** It tries each socket that Slurm or a client would use here, and no other. */
export async function* checkMunge(env: Environment): AsyncGenerator<Finding> {
  const sockets = new Map<string, string>();
  if (env.QRMI_MUNGE_SOCKET) sockets.set(env.QRMI_MUNGE_SOCKET, "QRMI_MUNGE_SOCKET");
  const conf = findSlurmConf(env);
  if (conf && existsSync(conf) && (settingIn(conf, "AuthType") ?? "auth/munge") === "auth/munge") {
    const socket = await findMungeSocket({ ...env, SLURM_CONF: conf }, new Cluster(env));
    sockets.set(socket ?? DEFAULT_MUNGE_SOCKET, `AuthInfo in ${conf}`);
  }
  for (const [socket, origin] of sockets) yield await roundTrip(socket, origin);

  const endpoint = namedEndpoint(env);
  if (!endpoint || !splitEndpoint(endpoint).key) {
    if (sockets.size === 0) yield unused("credential", "only Slurm, and a service over TCP, need it.");
    return;
  }
  const answer = await (await import("./reach.js")).reach(endpoint, env);
  if ("hello" in answer) yield ok("service", "the service's munge accepts your credential.");
  else if (answer.isMunge) yield failed("service", answer.message, answer.mend);
  else yield skipped("service", "the service cannot be asked whether it accepts your credential.");
}

/** Undefined also where it is named wrongly, which is for the service's check to say. */
export function namedEndpoint(env: Environment): string | undefined {
  try {
    return configuredEndpoint(env);
  } catch {
    return undefined;
  }
}

async function roundTrip(socket: string, origin: string): Promise<Finding> {
  const [sent, me] = [randomBytes(8).toString("hex"), process.geteuid?.()];
  try {
    const { uid, payload } = await decode(socket, await encode(socket, sent, { seconds: 60 }));
    if (payload !== sent) throw new Error(`munge at ${socket} gave back other text than it was given`);
    const who = uid === me ? "you" : `uid ${uid}, as you are known outside this container`;
    return ok("credential", `${socket} makes and reads a credential for ${who}.`);
  } catch (error) {
    return failed("credential", `${causeOf(error)}.`, `${MEND} If its socket is elsewhere, correct ${origin}.`);
  }
}

import { configuredEndpoint } from "../client/locate.js";
import { QrmiError } from "../core/errors.js";
import { plural } from "../core/wording.js";
import { packageVersion } from "../host/package.js";
import { type Environment, embeddedStateFolder, siteFolder } from "../host/settings.js";
import { findService, splitEndpoint } from "../protocol/address.js";
import type { Replies, ResourceInfo } from "../protocol/replies.js";
import { causeAndMend, type Finding, failed, ok, unused, warning } from "./finding.js";
import { addressOf, reach } from "./reach.js";

export async function* checkService(env: Environment): AsyncGenerator<Finding> {
  const named = configuredEndpoint(env);
  const endpoint = named ?? (await findService(embeddedStateFolder(env)))?.endpoint;
  if (!endpoint)
    return yield unused("connection", "none is named, so your first task starts an embedded one, with a simulator.");

  const origin = env.QRMI_ENDPOINT ? "QRMI_ENDPOINT" : `${siteFolder(env)}/endpoint`;
  const answer = await reach(endpoint, env, true);
  if ("message" in answer) {
    const mend = named && !answer.isMunge ? `${answer.mend} The endpoint is from ${origin}.` : answer.mend;
    return yield failed("connection", answer.message, mend);
  }
  const { hello, resources } = answer;
  const who = named ? `${addressOf(endpoint)}, from ${origin},` : `your embedded service (pid ${hello.pid})`;
  yield ok("connection", `${who} answers${splitEndpoint(endpoint).key ? ", and munge vouches for you" : ""}.`);
  yield judgeVersion(hello);

  if (resources instanceof QrmiError)
    return yield failed("resources", ...causeAndMend(resources.message, "If no job is meant, unset QRMI_LEASE."));
  if (resources.length === 0)
    yield warning("resources", "no resource is open to you.", "Ask an admin for access, which the config file gives.");
  yield* resources.map(judgeResource);
}

export function judgeVersion({ version, embedded, pid }: Pick<Replies["hello"], "version" | "embedded" | "pid">) {
  if (version === packageVersion()) return ok("version", `it is QRMI ${version}, as this is.`);
  const mend = embedded
    ? `End it with \`kill ${pid}\`. The next task starts this release, and nothing is lost.`
    : "They speak the same protocol, but the older one lacks what is newer. Upgrade that, and restart it if it is the service.";
  return warning("version", `it is QRMI ${version}, and this is ${packageVersion()}.`, mend);
}

function judgeResource({ name, type, lanes, state, reason, simulated }: ResourceInfo): Finding {
  const what = `${name} (${type}${simulated && type !== "simulator" ? ", simulated" : ""}, ${plural(lanes, "lane")}) is ${state}`;
  const why = `${what}: ${reason?.replace(/\.?$/, ".")}`;
  if (state === "drained") return warning("resource", why, `An admin ends that with \`qrun admin resume ${name}\`.`);
  if (state !== "unavailable") return ok("resource", `${what}.`);
  return failed("resource", ...causeAndMend(why, "An admin finds the cause with `qrun admin check --connect`."));
}

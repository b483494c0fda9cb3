/** The controller, and the steps of docs/admin.md that join it to a service. */
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { causeOf } from "../core/errors.js";
import { runProgram } from "../host/command.js";
import { type Environment, siteFolder } from "../host/settings.js";
import { checkServiceEndpoint } from "../protocol/address.js";
import type { ResourceInfo } from "../protocol/replies.js";
import { Cluster } from "../slurm/cluster.js";
import { settingIn } from "../slurm/conf.js";
import { describeMismatch, formatLicenses, licensesFor } from "../slurm/licenses.js";
import { causeAndMend, type Finding, failed, ok, skipped, unused, warning } from "./finding.js";
import { namedEndpoint } from "./munge.js";
import { type Answer, addressOf, reach } from "./reach.js";
import { findSlurmConf, type PluginLine, pluginLines } from "./slurm-files.js";
import { judgeJobSubmit, judgePlugin } from "./slurm-plugin.js";

const LINES = "`qrun admin slurm-config` prints";

export async function* checkSlurm(env: Environment): AsyncGenerator<Finding> {
  const conf = findSlurmConf(env);
  if (!conf && !env.SLURM_CONF_SERVER && !env.SLURM_JOB_ID)
    return yield unused("controller", "this machine has no slurm.conf. SLURM_CONF would name one.");
  // Without its file, a command of Slurm's waits a minute for one.
  if (conf && !existsSync(conf))
    return yield failed("controller", `there is no file ${conf}.`, "Correct SLURM_CONF, or unset it.");

  const named = namedEndpoint(env);
  const asking = named === undefined ? undefined : reach(named, env);
  const [config, ours] = await Promise.all([askController(env), asking]);
  const setting = (key: string): string | undefined =>
    typeof config === "string"
      ? new RegExp(`^${key}[ \\t]*=[ \\t]*(?!\\(null\\))(\\S.*)$`, "m").exec(config)?.[1]
      : conf && settingIn(conf, key);
  if (typeof config !== "string") yield config;
  else yield ok("controller", `Slurm ${setting("SLURM_VERSION")} answers for the cluster ${setting("ClusterName")}.`);

  // This machine's own file counts, where the controller's differs.
  const stated = conf ? settingIn(conf, "PlugStackConfig") : setting("PlugStackConfig");
  const plugstack = stated ?? join(dirname(conf ?? "/etc/slurm/slurm.conf"), "plugstack.conf");
  const [line, ...again] = pluginLines(plugstack);
  const usual = ours && "hello" in ours ? ours : undefined;
  if (!line && conf && !usual?.hello.slurm)
    return yield unused("plugin", `${plugstack} has no spank_qrmi.so, so jobs cannot ask for QPUs with --qpu.`);
  if (!line && conf)
    return yield failed("plugin", `${plugstack} has no spank_qrmi.so.`, `Add the line that ${LINES}, on every node.`);
  if (again[0]) yield failed("plugin", `it is named twice: at ${line?.place} and ${again[0].place}.`, "Remove one.");
  const plugin = await judgePlugin(line, env);
  yield plugin;
  if (plugin.status === "unused") return;

  const service = yield* checkEndpoint(line, named, usual, env);
  const resources = service && Array.isArray(service.resources) ? (service.resources as ResourceInfo[]) : undefined;
  if (typeof config !== "string" || !resources) {
    const lacking = typeof config === "string" ? "the service" : "slurmctld";
    return yield* ["licences", "job_submit"].map((item) => skipped(item, `this needs an answer from ${lacking}.`));
  }
  const offered = await new Cluster(env).licenses();
  const judged = resources.map(({ name, lanes, on_demand_jobs: onDemandJobs }) => {
    const needs = { name, lanes, policy: { onDemandJobs } };
    return { name, needs: formatLicenses(licensesFor(needs)), mismatch: describeMismatch(needs, offered) };
  });
  const mend = `Give slurm.conf the Licenses line that ${LINES}, and run \`scontrol reconfigure\`.`;
  for (const { mismatch } of judged) if (mismatch) yield failed("licences", mismatch, mend);
  const fitting = judged.filter(({ mismatch }) => !mismatch);
  if (fitting.length > 0)
    yield ok("licences", `${fitting.map(({ needs }) => needs).join(",")} fit the service's lanes.`);
  const qpu = plugin.status === "ok" ? fitting[0]?.name : undefined;
  yield await judgeJobSubmit(setting("JobSubmitPlugins") ?? "", qpu, env);
}

async function askController(env: Environment): Promise<string | Finding> {
  try {
    return await runProgram("scontrol", ["show", "config"], { env, timeoutMs: 15_000 });
  } catch (error) {
    const cause = causeOf(error);
    const mend = cause.includes("not on the PATH")
      ? "Install Slurm's commands (Debian's slurm-client), or add their folder to PATH."
      : /auth|credential|munge/i.test(cause)
        ? "Slurm needs a munged here that has the controller's key. `qrun doctor munge` tries it."
        : "Start slurmctld (`systemctl start slurmctld`) on the SlurmctldHost of slurm.conf; its log says why it would not.";
    return failed("controller", `slurmctld cannot be asked: ${cause}.`, mend);
  }
}

/** Gives the plugin's service, if that can take jobs. `usual` is what programs here reach, at `named`. */
async function* checkEndpoint(
  line: PluginLine | undefined,
  named: string | undefined,
  usual: Answer | undefined,
  env: Environment,
): AsyncGenerator<Finding, Answer | undefined> {
  const [file, place] = [join(siteFolder(env), "endpoint"), line?.place ?? "plugstack.conf"];
  // The plugin does not read the user's variable.
  const endpoint = line?.endpoint ?? namedEndpoint({ ...env, QRMI_ENDPOINT: undefined });
  const put = `Put the endpoint that \`qrun serve\` prints in ${file}, on every node.`;
  if (!endpoint) return void (yield failed("endpoint", `neither ${place} nor ${file} names the service.`, put));
  try {
    checkServiceEndpoint(endpoint, place);
  } catch (error) {
    return void (yield failed("endpoint", ...causeAndMend(causeOf(error), put)));
  }

  const answer = endpoint === named && usual ? usual : await reach(endpoint, env);
  if ("message" in answer)
    return void (yield failed(
      "endpoint",
      answer.message,
      `${answer.mend} The plugin's is set at ${line?.endpoint ? place : file}.`,
    ));
  const at = `the plugin's service, at ${addressOf(endpoint)},`;
  if (!answer.hello.slurm)
    return void (yield failed("endpoint", `${at} takes no Slurm jobs.`, "Start it with `qrun serve --slurm`."));
  if (!named) yield warning("endpoint", "programs outside a job with QPUs do not find the plugin's service.", put);
  else if (usual && usual.hello.pid !== answer.hello.pid)
    yield warning(
      "endpoint",
      `${at} is not the one that programs here use.`,
      `Name the same in ${place} and ${env.QRMI_ENDPOINT ? "QRMI_ENDPOINT" : file}.`,
    );
  else yield ok("endpoint", `${at} takes Slurm's jobs.`);
  return answer;
}

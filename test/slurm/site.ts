import { chmodSync, chownSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { example } from "../docs/pages.js";
import { scrape } from "../server/monitor/scrape.js";
import type { Running } from "../support/processes.js";
import { Cluster, type ClusterOptions, type User, type UserName } from "./cluster.js";

export interface SiteOptions extends ClusterOptions {
  config: string;
  /** Who runs the service. */
  operator?: UserName;
  pollSeconds?: number;
}

/** A cluster with our plugin and `qrun serve --slurm`, set up by the steps of docs/admin.md. Jobs use TCP. */
export class SlurmSite {
  cluster!: Cluster;
  service!: Running;
  operator!: User;
  /** With the service's key. */
  endpoint = "tcp://127.0.0.1:*";
  /** The same service, over IPC. */
  socket!: string;
  #lines;

  private constructor(private readonly options: SiteOptions) {}

  static async start(options: SiteOptions) {
    const site = new SlurmSite(options);
    await Cluster.start((cluster) => site.#prepare(cluster));
    try {
      await site.serve();
    } catch (error) {
      await site.stop();
      throw error;
    }
    site.cluster.write("etc/endpoint", `${site.endpoint}\n`);
    site.cluster.setPlugstack(site.#lines.plugstack_conf[0].replace("ENDPOINT", site.endpoint));
    return site;
  }

  async #prepare(cluster: Cluster) {
    this.cluster = cluster;
    this.operator = cluster.as(this.options.operator ?? "root");
    for (const name of ["etc", "run"]) {
      mkdirSync(join(cluster.folder, name));
      chmodSync(join(cluster.folder, name), 0o755);
    }
    chownSync(join(cluster.folder, "run"), this.operator.uid, this.operator.gid);
    this.socket = `ipc://${cluster.folder}/run/qrmi/socket`;
    this.operator.write("qpu.conf", this.options.config);
    const { stdout, stderr } = await this.operator.run("qrun", ["admin", "slurm-config", "qpu.conf", "--json"]);
    if (!stdout.includes("slurm_conf")) throw new Error(stderr);
    this.#lines = JSON.parse(stdout);
    const { slurm_conf, gres_types, node_gres, plugstack_conf, job_submit } = this.#lines;
    const quick = ",batch_sched_delay=0,sched_interval=1,sched_min_interval=0,bf_interval=1";
    const conf = [
      ...slurm_conf.map((line) => (line.startsWith("SchedulerParameters=") ? line + quick : line)),
      gres_types,
      `NodeName=DEFAULT ${node_gres}`,
      this.options.conf ?? "",
    ];
    return { ...this.options, conf: conf.join("\n"), plugstack: plugstack_conf[0], jobSubmit: job_submit };
  }

  async serve() {
    const own = { "/etc/qrmi/": "", "/var/lib/qrmi": "state", "tcp://0.0.0.0:6830": this.endpoint };
    const [command, ...args] = example("admin.md", "qrun serve", own).trim().split(" ");
    const env = { QRMI_SLURM_POLL_SECONDS: String(this.options.pollSeconds ?? 1), QRMI_LOG_LEVEL: "debug" };
    this.service = this.operator.start(command, [...args, "--listen", this.socket, "--http", "0"], env);
    [, this.endpoint] = await this.service.printed(/QRMI_ENDPOINT=(\S+)\n/);
  }

  async metrics() {
    return scrape((await this.service.printed(/Status page: (\S+)/))[1] as string);
  }

  /** A user whose programs find the service through the site's file. */
  as(name: UserName) {
    const user = this.cluster.as(name);
    user.env.QRMI_CONFIG_DIR = join(this.cluster.folder, "etc");
    return user;
  }

  /** What `qrun admin … --json` prints for the operator. It must succeed. */
  async admin(...args: string[]) {
    const env = { QRMI_ENDPOINT: this.socket };
    const { code, stdout, stderr } = await this.operator.run("qrun", ["admin", ...args, "--json"], env);
    if (code !== 0) throw new Error(stderr);
    return JSON.parse(stdout);
  }

  async reconfigure(config: string) {
    this.operator.write("qpu.conf", config);
    return this.admin("reload");
  }

  /** The audit log's records so far. Reading the file costs far less than starting `qrun`. */
  audit(job?: string) {
    const text = readFileSync(join(this.operator.folder, "state", "audit.jsonl"), { encoding: "utf8", flag: "a+" });
    const records = text
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
    return records.filter((record) => !job || record.job === job);
  }

  /** The `count`-th record of this event for a job. */
  untilLogged(job: string, event: string, count = 1) {
    const find = async () => this.audit(job).filter((record) => record.event === event)[count - 1];
    return this.cluster.until(`job ${job}'s lease to be ${event}`, find);
  }

  /** A job that has its lease, and runs until it is ended. */
  async hold(user: User, ...args: string[]) {
    const job = await user.sbatch(args, 'echo "token=$QRMI_LEASE."; exec sleep 600');
    const token = await this.untilPrinted(user, job, /token=(.+)\./);
    return { job, token: token[1] };
  }

  untilPrinted(user: User, job: string, pattern: RegExp) {
    const read = () => readFileSync(join(user.folder, `slurm-${job}.out`), "utf8");
    return this.cluster.until(`job ${job} to print ${pattern}`, async () => {
      try {
        return pattern.exec(read());
      } catch {
        return null;
      }
    });
  }

  /** Waits until Slurm has considered a job and kept it pending, and gives why. */
  async untilKeptPending(job: string) {
    const probe = async () => {
      const { state, reason } = await this.cluster.job(job);
      if (state !== "PENDING") throw new Error(`job ${job} is ${state}`);
      return reason !== "None" && reason;
    };
    return this.cluster.until(`job ${job} to be considered`, probe);
  }

  /** Ends all jobs. It fails if that leaves a lease or a drained node. */
  async clear() {
    const { cluster } = this;
    await cluster.admin("sh", "-c", "squeue --noheader --format=%F | xargs -r scancel");
    await cluster.until("every epilog", async () => (await cluster.admin("squeue", "--noheader")) === "");
    await cluster.until("every lease to end", async () => (await this.admin("status")).leases.length === 0);
    const states = Object.values(await cluster.nodeStates()).join();
    if (/drain/.test(states)) throw new Error(`the nodes are ${states}`);
  }

  async stop() {
    await this.service?.kill("SIGTERM");
    await this.cluster.stop();
  }
}

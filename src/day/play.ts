/** Takes jobs through Slurm's queue, the service and the QPUs. */
import type { Mode } from "../core/lease.js";
import { licensesFor, licensesToHold } from "../slurm/licenses.js";
import { Clock } from "./clock.js";
import type { Job, Round } from "./jobs.js";
import { Qpu } from "./qpu.js";
import { Queue } from "./queue.js";
import { type Lease, Service } from "./service.js";
import type { Site } from "./settings.js";

/** What became of a job. Times are in seconds from the start of the day. */
export interface JobHistory {
  readonly job: Job;
  readonly startedAt: number;
  readonly endedAt: number;
  /** For which it had its nodes, and neither computed nor had a task running. */
  readonly idleSeconds: number;
}

export interface TaskHistory {
  readonly job: Job;
  readonly qpu: number;
  /** When it was wanted, or else when the job's last task on that QPU ended. A wait for a lock comes after this. */
  readonly dueAt: number;
  readonly startedAt: number;
  readonly seconds: number;
}

/** Is told of each job as it ends, and of each task as it starts. */
export interface Observer {
  job(history: JobHistory): void;
  task(history: TaskHistory): void;
}

interface Stage {
  readonly clock: Clock;
  readonly service: Service;
  readonly qpus: readonly Qpu[];
  readonly overheadSeconds: number;
  readonly observer: Observer;
}

const nameOf = (qpu: number): string => `qpu${qpu}`;

/** Goes on past the end of the day, until every job has ended. */
export function play(site: Site, jobs: readonly Job[], mode: Mode, observer: Observer): void {
  const { lanes, onDemandJobs, overheadSeconds } = site;
  const definitionOf = (qpu: number) => ({ name: nameOf(qpu), lanes, policy: { onDemandJobs } });
  const definitions = Array.from({ length: site.qpus }, (_, qpu) => definitionOf(qpu));
  const offered = new Map(definitions.flatMap((each) => [...licensesFor(each)]));
  const clock = new Clock();
  const queue = new Queue(clock, new Map([["nodes", site.nodes], ...offered]));
  const service = new Service(new Map(definitions.map(({ name }) => [name, lanes])));
  const qpus = definitions.map(() => new Qpu(clock, site.parallel));
  const stage = { clock, service, qpus, overheadSeconds, observer };

  for (const job of jobs) {
    const request = {
      needs: new Map([["nodes", job.nodes], ...licensesToHold(job.qpus.map(definitionOf), mode, offered)]),
      seconds: secondsAlone(site, job, mode),
      start: (end: () => void) => new Program(stage, job, mode, end),
    };
    clock.after(job.submittedAt, () => queue.submit(request));
  }
  clock.run();
}

/** About how long the job takes if no other is in its way, which is what its user tells Slurm. */
function secondsAlone({ lanes, parallel, overheadSeconds }: Site, { rounds, qpus }: Job, mode: Mode): number {
  const atOnce = qpus.length * (mode === "shared" ? 1 : Math.min(lanes, parallel));
  const onQpus = (tasks: readonly number[]): number =>
    tasks.reduce((sum, seconds) => sum + (seconds + overheadSeconds) / Math.min(atOnce, tasks.length), 0);
  return rounds.reduce((sum, { gapSeconds, tasks }) => sum + gapSeconds + onQpus(tasks), 0);
}

/** One job, from its start to its end. */
class Program {
  readonly #startedAt: number;
  readonly #lease: Lease | undefined;
  readonly #lastEnds = new Map<number, number>();
  #round = 0;
  /** Its classical work and its tasks that are running. While there is none, it is idle. */
  #active = 0;
  #idleSince: number;
  #idleSeconds = 0;

  constructor(
    private readonly stage: Stage,
    private readonly job: Job,
    mode: Mode,
    private readonly ended: () => void,
  ) {
    this.#startedAt = this.#idleSince = stage.clock.now;
    const begin = (): void => stage.clock.after(0, () => this.#nextRound());
    if (job.qpus.length > 0) this.#lease = stage.service.acquire(mode, job.qpus.map(nameOf), begin);
    else begin();
  }

  #nextRound(): void {
    const round = this.job.rounds[this.#round++];
    if (!round) {
      this.#end();
      return;
    }
    this.#count(+1);
    this.stage.clock.after(round.gapSeconds, () => {
      this.#count(-1);
      if (this.#lease) this.#useQpus(this.#lease, round);
      else this.#nextRound();
    });
  }

  #useQpus(lease: Lease, { tasks }: Round): void {
    const { clock, service } = this.stage;
    const askedAt = clock.now;
    let left = tasks.length;
    const done = (): void => {
      if (--left > 0) return;
      if (lock) service.unlock(lock);
      this.#nextRound();
    };
    const send = (): void => {
      const { qpus } = this.job;
      for (const [at, seconds] of tasks.entries())
        this.#send(lease, qpus[at % qpus.length] as number, seconds, askedAt, done);
    };
    const lock = this.job.locks ? service.lock(lease, () => clock.after(0, send)) : undefined;
    if (!lock) send();
  }

  #send(lease: Lease, qpu: number, seconds: number, askedAt: number, done: () => void): void {
    const { clock, service, qpus, overheadSeconds, observer } = this.stage;
    const started = (): void => {
      this.#count(+1);
      const dueAt = Math.max(askedAt, this.#lastEnds.get(qpu) ?? 0);
      observer.task({ job: this.job, qpu, dueAt, startedAt: clock.now, seconds });
    };
    const ended = (): void => {
      this.#count(-1);
      this.#lastEnds.set(qpu, clock.now);
      clock.after(overheadSeconds / 2, () => {
        service.finish(task);
        done();
      });
    };
    const upload = (): void => clock.after(overheadSeconds / 2, () => qpus[qpu]?.receive({ seconds, started, ended }));
    const task = service.submit(lease, nameOf(qpu), upload);
  }

  #count(change: number): void {
    const { now } = this.stage.clock;
    if (this.#active === 0) this.#idleSeconds += now - this.#idleSince;
    this.#active += change;
    this.#idleSince = now;
  }

  #end(): void {
    const { clock, service, observer } = this.stage;
    this.#count(0);
    if (this.#lease) service.release(this.#lease);
    observer.job({ job: this.job, startedAt: this.#startedAt, endedAt: clock.now, idleSeconds: this.#idleSeconds });
    this.ended();
  }
}

/** What a day is simulated for. docs/leases.md explains each. */

export interface Site {
  readonly nodes: number;
  readonly qpus: number;
  readonly lanes: number;
  readonly onDemandJobs: number;
  /** Tasks that a QPU really runs at once. Those on its other lanes wait at the vendor. */
  readonly parallel: number;
  /** For which a task has its lane and not the QPU: half on its way there, and half until its end is known. */
  readonly overheadSeconds: number;
  readonly hours: number;
}

export interface Demand {
  /** In percent of the QPUs' time, and of the nodes'. */
  readonly load: number;
  readonly classicalLoad: number;
  /** In percent of the jobs that use QPUs. The others are loops. */
  readonly batches: number;
  readonly coupled: number;
  /** The most that a job with QPUs has. */
  readonly jobNodes: number;
  /** This and the next four are means. */
  readonly rounds: number;
  readonly taskSeconds: number;
  readonly gapSeconds: number;
  readonly batchTasks: number;
  readonly batchTaskSeconds: number;
  readonly seed: number;
}

export type Settings = Site & Demand;

export const DEFAULTS: Settings = {
  nodes: 5000,
  qpus: 4,
  lanes: 2,
  onDemandJobs: 16,
  parallel: 1,
  overheadSeconds: 0.1,
  hours: 24,
  load: 50,
  classicalLoad: 70,
  batches: 20,
  coupled: 5,
  jobNodes: 64,
  rounds: 100,
  taskSeconds: 2,
  gapSeconds: 8,
  batchTasks: 20,
  batchTaskSeconds: 20,
  seed: 1,
};

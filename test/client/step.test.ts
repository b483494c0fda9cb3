import { expect, test } from "vitest";
import { expandPath, rankOf } from "../../src/client/step.js";

test("paths are filled in within a job, and left alone outside one", () => {
  const job = { SLURM_JOB_ID: "12", SLURM_PROCID: "3" };
  const array = { ...job, SLURM_ARRAY_JOB_ID: "10", SLURM_ARRAY_TASK_ID: "0" };
  expect(expandPath("%j/%A/%t/%3t/%%t/50%/%x", job)).toBe("12/12/3/003/%t/50%/%x");
  expect(expandPath("%A_%2a", array)).toBe("10_00");
  expect(expandPath("%j%%", {})).toBe("%j%%");
  expect(() => expandPath("out-%a", job)).toThrow("out-%a has %a, and this job is not of an array");
});

test("a batch script is no rank, though its job has several tasks", () => {
  expect(rankOf({ SLURM_NTASKS: "8", SLURM_PROCID: "0" })).toBeUndefined();
  expect(rankOf({ SLURM_STEP_NUM_TASKS: "1", SLURM_PROCID: "0" })).toBeUndefined();
  expect(rankOf({ SLURM_STEP_NUM_TASKS: "2", SLURM_PROCID: "0" })).toBe(0);
});

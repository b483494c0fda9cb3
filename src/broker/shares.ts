import { MEMORY_MS } from "../core/keeping.js";
import { sha256 } from "../host/digest.js";
import type { Keys } from "../store/keys.js";
import type { Caller, Ledger } from "./ledger.js";

export interface ShareRequest {
  /** The same for all ranks of a step that want the same thing. */
  readonly key: string;
  readonly rank: number;
  /** Made up for this call, so that it can be repeated. */
  readonly call: string;
}

/**
 * Gives the ranks of a step one task id for the same request. A rank's second request gets the second id, so a loop
 * that samples again is never handed the old samples.
 */
export function sharedTaskId(ledger: Ledger, keys: Keys, { owner }: Caller, { key, rank, call }: ShareRequest): string {
  const id = sha256(JSON.stringify([owner, key, rank]));
  const last = ledger.store.shares.get(id);
  const taskOf = (round: number): string => keys.derive("task", owner, key, round).slice(0, 20);
  // A share that has been forgotten counts from 1 again, and must pass over the tasks that it has had.
  const isOld = (round: number): boolean =>
    (ledger.task(taskOf(round))?.submittedAt ?? Date.now()) < Date.now() - MEMORY_MS / 2;
  let round = last?.call === call ? last.round : (last?.round ?? 0) + 1;
  while (isOld(round)) round += 1;
  ledger.commit(() => ledger.store.shares.put({ id, call, round, usedAt: Date.now() }));
  return taskOf(round);
}

/** This machine's notes of the runs that were submitted from it, so that an id is enough to find one. */
import { existsSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { z } from "zod";
import { QrmiError } from "../../core/errors.js";
import { namesIn } from "../../host/files.js";
import { replaceFile } from "../../host/replace.js";
import { type Environment, homeFolder } from "../../host/settings.js";
import { HOST, type Login, USER } from "../login.js";
import { readStored, storedText } from "../stored.js";

export const RUN_RECORD = z.object({
  id: z.string(),
  host: z.string().regex(HOST).nullable(),
  user: z.string().regex(USER).nullable(),
  folder: z.string(),
  submitted_at: z.string(),
});
export type RunRecord = z.output<typeof RUN_RECORD>;

/** Where a run's folder is. */
export interface RunPlace extends Login {
  readonly folder: string;
}

const recordsFolder = (env: Environment): string => join(homeFolder(env), "runs");
const pathOf = (id: string, env: Environment): string => join(recordsFolder(env), `${id}.json`);

export const keepRecord = (run: RunRecord, env: Environment): void => replaceFile(pathOf(run.id, env), storedText(run));
export const dropRecord = ({ id }: RunRecord, env: Environment): void => rmSync(pathOf(id, env), { force: true });

function knownIds(env: Environment): string[] {
  return namesIn(recordsFolder(env)).flatMap((name) => /^([^.].*)\.json$/.exec(name)?.[1] ?? []);
}

/** Oldest first. */
export function listRuns(env: Environment): RunRecord[] {
  const runs = knownIds(env).flatMap((id) => readStored(pathOf(id, env), RUN_RECORD) ?? []);
  return runs.sort((one, other) => one.submitted_at.localeCompare(other.submitted_at));
}

/** `name` is an id or the beginning of one, a run's folder, or [USER@]HOST:FOLDER. Without it, the newest run. */
export function findRun(name: string | undefined, env: Environment): RunPlace {
  const [, user, host, folder] = /^(?:([^/:]+)@)?([^/:@]+):(\/.*)$/s.exec(name ?? "") ?? [];
  if (host && folder && HOST.test(host) && USER.test(user ?? "me")) return { host, user, folder };
  if (name !== undefined && (name.includes("/") || existsSync(join(name, "run.json"))))
    return { folder: resolve(name) };

  const ids =
    name === undefined
      ? listRuns(env)
          .slice(-1)
          .map(({ id }) => id)
      : knownIds(env).filter((id) => id.startsWith(name));
  const [id, ...others] = name !== undefined && ids.includes(name) ? [name] : ids;
  const found = id !== undefined && others.length === 0 && readStored(pathOf(id, env), RUN_RECORD);
  if (found) return found;
  const cause = id
    ? `${ids.length} runs begin with "${name}", such as ${id} and ${others[0]}`
    : `no run${name === undefined ? "" : ` "${name}"`} was submitted from this machine`;
  throw new QrmiError(
    "invalid_input",
    `${cause}. \`qrun runs\` lists them, and a run's folder or HOST:FOLDER will do too.`,
  );
}

import { join } from "node:path";
import { createInterface } from "node:readline";
import type { User } from "../../slurm/cluster-user.js";

/** The product's functions, run by a user, at the cost of one process for a whole file of tests. */
export function startDriver(user: User) {
  const running = user.start(process.execPath, [join(import.meta.dirname, "driver.mjs")], { ENROOT_ALLOW_HTTP: "y" });
  const answers = createInterface({ input: running.child.stdout as NodeJS.ReadableStream })[Symbol.asyncIterator]();
  return async (name: string, args: unknown[], env: NodeJS.ProcessEnv = {}, onNotes = (_: string[]) => {}) => {
    running.child.stdin?.write(`${JSON.stringify({ name, args, env })}\n`);
    const { done, value: line } = await answers.next();
    if (done) throw new Error(running.stderr);
    const { value, error, notes } = JSON.parse(line);
    onNotes(notes);
    if (error) throw Object.assign(new Error(error.message), { code: error.code });
    return value;
  };
}

/** The picture that `qrun plot` leaves in a folder. It says what it shows, so that it can go when that does. */
import { closeSync, existsSync, openSync, readSync, rmSync } from "node:fs";
import { join } from "node:path";

export const PLOT_FILE = "plot.svg";
/** An attribute of the root element, with a task's id or "sweep". */
export const PLOT_MARK = "data-qrmi-plot";

const HEAD_BYTES = 512;

/** What the folder's plot shows. Undefined if it has none, or a file of that name that is somebody else's. */
export function plottedIn(folder: string): string | undefined {
  const [path, head] = [join(folder, PLOT_FILE), Buffer.alloc(HEAD_BYTES)];
  // An exception costs far more than this look.
  if (!existsSync(path)) return undefined;
  try {
    const descriptor = openSync(path, "r");
    try {
      readSync(descriptor, head);
    } finally {
      closeSync(descriptor);
    }
  } catch {
    return undefined;
  }
  return new RegExp(`^<svg [^>]*${PLOT_MARK}="([^"]*)"`).exec(head.toString())?.[1];
}

/** Removes our plot, unless it is of the task `kept`. */
export function dropPlot(folder: string, kept?: string): void {
  const shown = plottedIn(folder);
  if (shown !== undefined && shown !== kept) rmSync(join(folder, PLOT_FILE), { force: true });
}

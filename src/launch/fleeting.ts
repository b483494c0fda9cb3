import { existsSync, readFileSync, realpathSync } from "node:fs";
import { labelIn } from "../containers/start/label.js";

const MOUNTS = "/proc/self/mounts";

/** Whether this process is in an image's container, and `folder` in memory there and not in a folder of the host's. */
export function endsWithContainer(folder: string): boolean {
  const table = existsSync(folder) && existsSync(MOUNTS) ? readFileSync(MOUNTS, "utf8") : "";
  if ((labelIn(table)?.root ?? "/") === "/") return false;
  const path = `${realpathSync(folder)}/`;
  const mounts = table
    .trimEnd()
    .split("\n")
    .map((line) => {
      const [, written = "", type = ""] = line.split(" ");
      return {
        point: written.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8))),
        type,
      };
    });
  const covering = mounts.findLast(({ point }) => point === "/" || path.startsWith(`${point}/`));
  return covering?.type === "tmpfs" || (covering?.point === "/" && covering.type.includes("overlay"));
}

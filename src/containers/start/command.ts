/** What is run in the container, and from which folder. A shell is used only where a script needs one. */
import { QrmiError } from "../../core/errors.js";
import type { ImageRecord } from "../image/record.js";
import { execStep } from "../runtime/namespaces.js";
import { type Step, step } from "../runtime/plan.js";
import type { StartRequest } from "./request.js";
import type { RootFiles } from "./root.js";

const SHELL = "/bin/sh";

/** Debian's profile replaces PATH, which would hide the image's own programs. */
const AFTER_PROFILE = 'case ":$PATH:" in *":$1:"*) ;; *) PATH="$1:$PATH" ;; esac; shift; exec "$@"';

/** The line of a generated rc, ours or enroot's, that enters the image's folder. */
const ENTERING = /^cd (["']?)(.*?)\1 && unset OLDPWD.*$/m;

const ENROOT_RC =
  /^(?:mkdir -p [^\n;&|]*\n)?cd "([^"$`\\\n]*)" && unset OLDPWD \|\| exit 1\nif \[ -s \/etc\/rc.local \]; then\n\. \/etc\/rc.local\nfi\nif \[ \$# -gt 0 \]; then\nexec(.*)"\$@"\nelse\nexec(.*)\nfi$/;

type Startup = Pick<ImageRecord, "entrypoint" | "cmd" | "workdir">;

const codeLines = (script: string): string[] =>
  script
    .split("\n")
    .map((line) => line.trim())
    .filter((line) => line && !line.startsWith("#"));

/** What an rc from enroot's import does, if it has been left as it was. */
export function enrootStartup(rc: string): Startup | undefined {
  const split = (text: string): string[] | undefined => {
    const found = text.match(/(?:'[^']*'|\\')+/g) ?? [];
    if (text.replace(/'[^']*'|\\'/g, "").trim() !== "") return undefined;
    return found.map((word) => word.replace(/'([^']*)'|\\(')/g, "$1$2"));
  };
  const [, workdir, first = "", second = ""] = ENROOT_RC.exec(codeLines(rc).join("\n")) ?? [];
  const [entrypoint, whole] = [split(first), split(second)];
  if (workdir === undefined || !entrypoint || !whole || entrypoint.some((word, at) => word !== whole[at]))
    return undefined;
  return { workdir, entrypoint, cmd: whole.slice(entrypoint.length) };
}

export interface Launch {
  readonly request: StartRequest;
  /** Takes the place of the image's rc. */
  readonly script: string | undefined;
  readonly isLogin: boolean;
  readonly path: string;
}

export const enterStep = (workdir: string): Step =>
  step("chdir", [workdir], `cannot enter the working folder ${workdir} in the container`);

export function commandSteps(files: RootFiles, record: ImageRecord | undefined, launch: Launch): Step[] {
  const { request, script } = launch;
  const hasShell = files.stat(SHELL) !== undefined;
  const rc = files.text("/etc/rc") ?? "";
  const startup = record && rc === record.generated.rc ? record : enrootStartup(rc);
  const usesEntrypoint = request.entrypoint ?? true;
  const isScripted = codeLines(startup ? (files.text("/etc/rc.local") ?? "") : rc).length > 0;

  let command: readonly string[];
  if (script !== undefined) {
    command = [SHELL, "-c", script, "/etc/rc", ...request.command];
  } else if (usesEntrypoint && isScripted) {
    const shell = request.workdir && ENTERING.test(rc) ? ["-c", rc.replace(ENTERING, ""), "/etc/rc"] : ["/etc/rc"];
    command = [SHELL, ...shell, ...request.command];
  } else {
    const own = request.command.length > 0 ? request.command : (startup?.cmd ?? []);
    command = [...((usesEntrypoint && startup?.entrypoint) || []), ...own];
  }
  if (command.length === 0) command = [files.stat("/bin/bash") ? "/bin/bash" : SHELL];
  if (!hasShell && command[0] === SHELL && request.command[0] !== SHELL) {
    const need =
      script !== undefined || isScripted ? "to run its rc script" : "and no other command. Name a program to run";
    throw new QrmiError("invalid_input", `${files.title} has no ${SHELL} ${need}.`);
  }

  const imageFolder = startup?.workdir || ENTERING.exec(rc)?.[2] || record?.workdir || "/";
  const entering = enterStep(request.workdir ?? (files.stat(imageFolder) ? imageFolder : "/"));
  if (!launch.isLogin || !hasShell || !files.stat("/etc/profile")) return [entering, execStep(command)];
  return [entering, execStep([SHELL, "-c", AFTER_PROFILE, "sh", launch.path, ...command], "-sh")];
}

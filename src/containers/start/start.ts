/** From a request to a plan. */
import { resolve } from "node:path";
import { QrmiError } from "../../core/errors.js";
import { PROSE } from "../../core/text.js";
import { readText } from "../../host/files.js";
import { type Hook, hookEnvironment, hookStage, hooksToRun, siteFiles } from "../hooks/site.js";
import { stockHooks, stockMounts } from "../hooks/stock.js";
import { become } from "../runtime/launcher.js";
import { mountSteps, readOnlyStep } from "../runtime/mounts.js";
import {
  execStep,
  limitSteps,
  type Namespaces,
  openingSteps,
  pivotSteps,
  privilegeSteps,
  ROOTFS,
  resumingSteps,
} from "../runtime/namespaces.js";
import { type Step, within } from "../runtime/plan.js";
import type { Settings } from "../settings.js";
import { commandSteps, enterStep } from "./command.js";
import { evaluateConf } from "./conf-script.js";
import { finishingSteps, mountingSteps, type Remainder } from "./finish.js";
import { parseFstab, readFstab } from "./fstab.js";
import { imageMounts, recordOf, variablesOf } from "./image.js";
import { labelSteps } from "./label.js";
import { bindMount, type Mount, type StartRequest } from "./request.js";
import { type ImageRoot, openRoot, type RootFiles } from "./root.js";
import { directRoot, hostRootSteps, layeredRoot } from "./root-steps.js";
import { type Shape, shapeOf, stubModeOf } from "./shape.js";
import { layered, parseVariables, readVariables, withPaths } from "./variables.js";

const DEFAULT_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

export interface Opening {
  readonly steps: readonly Step[];
  /** For when the root has been switched. */
  readonly done?: readonly Step[];
  /** These must reach the launcher. */
  readonly descriptors?: readonly number[];
}

export interface Draft {
  /** What comes before the hooks, which one who joins a shared container never needs. */
  opening(): Opening;
  readonly hooks: readonly Hook[];
  readonly hookEnv: Readonly<Record<string, string>>;
  readonly rest: Remainder;
}

/** This process becomes the command. */
export async function startContainer(request: StartRequest, settings: Settings): Promise<never> {
  const draft = await draftOf(request, settings);
  return become([...(request.before ?? []), ...planOf(draft, settings)], draft.opening().descriptors);
}

export function planOf(draft: Draft, { env }: Settings): Step[] {
  const [{ steps, done = [] }, { hooks, hookEnv }] = [draft.opening(), draft];
  const rest = { ...draft.rest, sealing: [...draft.rest.sealing, ...done] };
  return [...steps, ...(hooks.length > 0 ? [hookStage({ hooks, env: hookEnv, rest })] : finishingSteps(rest, env))];
}

export async function draftOf(request: StartRequest, settings: Settings, key?: string): Promise<Draft> {
  const { root } = request;
  const files = root.kind === "host" ? undefined : await openRoot(root, settings, shapeOf(request, settings));
  try {
    const draft = draftFrom(files, request, settings, key);
    const opening = draft.opening();
    return { ...draft, opening: () => opening };
  } finally {
    files?.close();
  }
}

/** The machine's own root needs no `files`. */
export function draftFrom(
  files: RootFiles | undefined,
  request: StartRequest,
  settings: Settings,
  key?: string,
): Draft {
  const { root } = request;
  const shape = shapeOf(request, settings);
  if (root.kind === "host" || !files) return hostDraft(request, shape, key);
  return imageDraft(request, root, files, shape, settings, key);
}

function namespaceSteps({ owner, isSuperuser, namespaces }: Shape, home?: Namespaces): Step[] {
  const others = namespaces.filter((name) => name !== "pid");
  return home ? resumingSteps(home, others) : openingSteps(isSuperuser ? undefined : owner, others);
}

function switchingSteps({ owner, isSuperuser, namespaces }: Shape): Step[] {
  return [...pivotSteps(), ...(isSuperuser ? [] : privilegeSteps(owner.uid === 0, namespaces.includes("uts")))];
}

function hostDraft(request: StartRequest, shape: Shape, key: string | undefined): Draft {
  const { mounts = [], checks = [], command, openFiles } = request;
  if (command.length === 0)
    throw new QrmiError("invalid_input", "with no image, there is no default command. Name one.");
  const { opening, sealing } = hostRootSteps(mounts);
  const labelled = [...labelSteps({ root: "/", key }, 0o755), ...mountSteps(bindMount("/proc"))];
  const rest: Remainder = {
    owner: shape.owner,
    stubMode: 0o755,
    mounts,
    hasPidNamespace: shape.namespaces.includes("pid"),
    sealing: [...sealing, ...switchingSteps(shape)],
    variables: withPaths(layered({ PATH: DEFAULT_PATH }, request.inherited, request.env), request.paths),
    command: [
      ...checks,
      ...limitSteps({ openFiles }, "soft"),
      enterStep(request.workdir ?? process.cwd()),
      execStep(command),
    ],
  };
  const steps = [...namespaceSteps(shape), ...opening, ...labelled];
  return { opening: () => ({ steps }), hooks: [], hookEnv: {}, rest };
}

function imageDraft(
  request: StartRequest,
  root: ImageRoot,
  files: RootFiles,
  shape: Shape,
  settings: Settings,
  key: string | undefined,
): Draft {
  const site = siteFiles(settings);
  const hookEnv = hookEnvironment(request, shape, settings);
  const conf = request.conf === undefined ? undefined : evaluateConf(request.conf, request.command, hookEnv);
  const record = recordOf(files);
  const stock = stockHooks(request, shape, files, site, settings);

  const own = layered(
    request.inherited,
    variablesOf(files, record, hookEnv),
    settings.env.TERM ? { TERM: settings.env.TERM } : {},
    ...site.environ.map((path) => readVariables(path, hookEnv)),
    conf && parseVariables(conf.environ, hookEnv),
  );
  const variables = withPaths(
    layered({ PATH: DEFAULT_PATH }, stock.defaults, own, stock.variables, request.env),
    request.paths,
  );

  const listed: Mount[] = [
    ...stockMounts(files, shape, site),
    ...imageMounts(files, root.kind === "folder", hookEnv),
    ...site.mounts.flatMap((path) => readFstab(path, hookEnv)),
    ...(conf ? parseFstab(conf.mounts, `mounts() of ${request.conf}`, hookEnv) : []),
    ...(request.mounts ?? []),
  ];
  const isEarly = ({ pass = 0 }: Mount): boolean => pass < 0;
  const script = request.rc === undefined ? conf?.rc : readText(request.rc, PROSE.words);
  const rest: Remainder = {
    owner: shape.owner,
    stubMode: stubModeOf(shape, files),
    mounts: [...stock.mounts, ...listed.filter((mount) => !isEarly(mount))],
    hasPidNamespace: shape.namespaces.includes("pid"),
    sealing: [...(shape.writable ? [] : [readOnlyStep("/")]), ...switchingSteps(shape)],
    variables,
    command: [
      ...(request.checks ?? []),
      ...limitSteps({ openFiles: request.openFiles }, "soft"),
      ...commandSteps(files, record, { request, script, isLogin: shape.isLogin, path: variables.PATH ?? DEFAULT_PATH }),
    ],
  };

  const touched = ["/etc", ...stock.touched, ...[...stock.mounts, ...listed].map(({ target }) => target)];
  const opening = (): Opening => {
    const early = mountingSteps(listed.filter(isEarly), rest, settings.env, "early");
    const { outside, mounting, label, done, descriptors } =
      shape.isPersistent || (root.kind === "folder" && root.isFleeting)
        ? directRoot(root, files, settings)
        : layeredRoot(root, files, shape.owner, touched, settings);
    const steps = [
      ...outside,
      ...namespaceSteps(shape, files.home),
      ...mounting,
      within(ROOTFS),
      ...labelSteps({ name: root.name, root: resolve(root.path), key, ...label }, rest.stubMode),
      ...early.serving,
      ...early.mounting,
      ...stock.steps,
    ];
    return { steps, done, descriptors };
  };
  return { opening, hooks: hooksToRun(site, conf, request.command, { ...variables, ...hookEnv }), hookEnv, rest };
}

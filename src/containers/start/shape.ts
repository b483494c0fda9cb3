import { callerIdentity, type Identity } from "../runtime/namespaces.js";
import type { Settings } from "../settings.js";
import type { Namespace, StartRequest } from "./request.js";
import type { RootFiles } from "./root.js";

/** A request's switches, with the settings filled in. */
export interface Shape {
  readonly owner: Identity;
  readonly remapRoot: boolean;
  /** Real root, with no user namespace. */
  readonly isSuperuser: boolean;
  readonly writable: boolean;
  /** Whether what is written reaches a stored root. */
  readonly isPersistent: boolean;
  readonly mountHome: boolean;
  readonly isLogin: boolean;
  readonly namespaces: readonly Namespace[];
}

export function shapeOf(request: StartRequest, settings: Settings): Shape {
  const { unsharePid: pid, unshareNet: net, unshareIpc: ipc, unshareUts: uts } = settings;
  const wanted = Object.entries({ pid, net, ipc, uts }).flatMap(([name, isOn]) => (isOn ? (name as Namespace) : []));
  const caller = callerIdentity();
  const remapRoot = request.remapRoot ?? settings.remapRoot;
  const writable = request.writable ?? settings.rootfsWritable;
  return {
    owner: remapRoot ? { uid: 0, gid: 0 } : caller,
    remapRoot,
    isSuperuser: caller.uid === 0 && settings.allowSuperuser,
    writable,
    isPersistent: writable && request.root.kind === "folder" && !request.root.isFleeting,
    mountHome: request.mountHome ?? settings.mountHome,
    isLogin: request.login ?? settings.loginShell,
    namespaces: [...new Set([...wanted, ...(request.namespaces ?? [])])],
  };
}

/**
 * By mode 0, `export` knows the mount points that a start had to leave in a stored root. fuse-overlayfs opens what it
 * makes, which a file server would then refuse.
 */
export const stubModeOf = ({ isPersistent }: Shape, { stack }: RootFiles): number =>
  isPersistent && stack?.container?.driver !== "fuse" ? 0 : 0o755;

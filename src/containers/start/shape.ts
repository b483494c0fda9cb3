import { callerIdentity, type Identity } from "../runtime/namespaces.js";
import type { Settings } from "../settings.js";
import type { Namespace, StartRequest } from "./request.js";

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

/** Joins what a user asked of a container with what reaches inside by itself. */
import type { Settings } from "../containers/settings.js";
import { type Additions, combined, type StartRequest } from "../containers/start/request.js";
import { shapeOf } from "../containers/start/shape.js";
import { serviceAccess } from "./access.js";

/** Our mounts come last, so that none covers them. The user's variables beat ours. */
export function withAccess(request: StartRequest, settings: Settings, ...more: readonly Additions[]): StartRequest {
  const hasOwnNetwork = shapeOf(request, settings).namespaces.includes("net");
  const access = serviceAccess(settings.env, { isImage: request.root.kind !== "host", hasOwnNetwork });
  return { ...request, ...combined(request, ...more, access, { env: request.env }) };
}

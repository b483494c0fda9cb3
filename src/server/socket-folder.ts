import { mkdtempSync, realpathSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { sha256 } from "../host/digest.js";
import { isPrivateFolder, ownSocketFolder, readNotice, socketPath } from "../protocol/address.js";

/**
 * An endpoint for a service that was given none. A socket's path must be short and local, which a home folder often is
 * not. It is the same after a restart, so holders that are busy computing reconnect without running any code of ours.
 * XDG_RUNTIME_DIR will not do: it vanishes at logout, and batch jobs inherit the name without the folder.
 */
export function privateEndpoint(stateFolder: string, usual?: string): string {
  const name = `${sha256(realpathSync(stateFolder)).slice(0, 16)}.sock`;
  const previous = socketPath(readNotice(stateFolder)?.endpoint ?? "");
  const candidates = [...(previous?.endsWith(name) ? [dirname(previous)] : []), ownSocketFolder(usual)];
  return `ipc://${join(candidates.find(isPrivateFolder) ?? mkdtempSync(join(tmpdir(), "qrmi-")), name)}`;
}

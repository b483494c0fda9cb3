/** How a service and its clients find each other: endpoints, and the notice that a service leaves in its state folder. */
import { existsSync, lstatSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { causeOf, QrmiError } from "../core/errors.js";

const NOTICE_FILE = "service.json";

/** The exit code of a service that found another on its state folder or socket. */
export const EXIT_ALREADY_RUNNING = 7;
/** Past this, the embedded service's log is set aside: by a client that starts it, or by the service as it runs. */
export const MAX_LOG_BYTES = 4 * 2 ** 20;

export interface Notice {
  readonly format_version: 1;
  readonly pid: number;
  readonly endpoint: string;
}

/** The size of `sun_path` on Linux, less its closing zero. */
const MAX_SOCKET_PATH_BYTES = 107;

export function checkEndpoint(endpoint: string, origin: string): string {
  if (!/^(ipc:\/\/.+|tcp:\/\/.+:(\d+|\*))$/.test(endpoint)) {
    throw new QrmiError(
      "invalid_config",
      `${origin}: "${endpoint}" is not an endpoint. Use ipc://PATH or tcp://HOST:PORT.`,
    );
  }
  if (Buffer.byteLength(socketPath(endpoint) ?? "") > MAX_SOCKET_PATH_BYTES) {
    throw new QrmiError(
      "invalid_config",
      `${origin}: the path in ${endpoint} is longer than the ${MAX_SOCKET_PATH_BYTES} bytes that a socket allows.`,
    );
  }
  return endpoint;
}

/** An endpoint as ZeroMQ takes it, and the service's public key, which a TCP endpoint has before an "@". */
export function splitEndpoint(endpoint: string): { address: string; key: string | undefined } {
  const [, key, place] = /^tcp:\/\/([^@]*)@(.+)$/.exec(endpoint) ?? [];
  return place ? { address: `tcp://${place}`, key: key?.toLowerCase() } : { address: endpoint, key: undefined };
}

/** For a client, which must know whom it is talking to. */
export function checkServiceEndpoint(endpoint: string, origin: string): string {
  if (socketPath(checkEndpoint(endpoint, origin)) || /^[0-9a-f]{64}$/.test(splitEndpoint(endpoint).key ?? ""))
    return endpoint;
  throw new QrmiError(
    "invalid_config",
    `${origin}: "${endpoint}" lacks the service's key of 64 digits. Use the whole tcp://KEY@HOST:PORT that \`qrun serve\` prints.`,
  );
}

export function socketPath(endpoint: string): string | undefined {
  return endpoint.startsWith("ipc://") ? endpoint.slice("ipc://".length) : undefined;
}

export function isListening(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    // Not imported, as every start of a container loads this file.
    const socket = process.getBuiltinModule("node:net").connect(path, () => {
      socket.destroy();
      resolve(true);
    });
    // EAGAIN is a full backlog: someone listens, and is busy.
    socket.on("error", (error: NodeJS.ErrnoException) => resolve(error.code === "EAGAIN"));
  });
}

/** Whether this is a real folder of ours that nobody else can enter. */
export function isPrivateFolder(path: string): boolean {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  return stats?.isDirectory() === true && stats.uid === process.getuid?.() && (stats.mode & 0o077) === 0;
}

/** Where this user's own sockets go. It is made if need be, but may turn out not to be private. */
export function ownSocketFolder(path = `/tmp/qrmi-${process.getuid?.()}`): string {
  try {
    if (!existsSync(path)) mkdirSync(path, { mode: 0o700 });
  } catch {
    // Another process was first, or it cannot be made. `isPrivateFolder` tells which.
  }
  return path;
}

export function writeNotice(stateFolder: string, endpoint: string): void {
  const path = join(stateFolder, NOTICE_FILE);
  const notice: Notice = { format_version: 1, pid: process.pid, endpoint };
  try {
    writeFileSync(`${path}.new`, JSON.stringify(notice));
    renameSync(`${path}.new`, path);
  } catch (error) {
    rmSync(`${path}.new`, { force: true });
    throw new QrmiError("storage_failed", `the service cannot write ${path}: ${causeOf(error)}.`);
  }
}

/** Call before listening, so that a live socket is never found beside the pid of an earlier service. */
export function removeNotice(stateFolder: string): void {
  rmSync(join(stateFolder, NOTICE_FILE), { force: true });
}

export function readNotice(stateFolder: string): Notice | undefined {
  try {
    const notice = JSON.parse(readFileSync(join(stateFolder, NOTICE_FILE), "utf8"));
    return typeof notice.endpoint === "string" ? notice : undefined;
  } catch {
    return undefined;
  }
}

/** The service on this state folder, if one is up. After a reboot anyone may own the old socket's folder, so check. */
export async function findService(stateFolder: string): Promise<Notice | undefined> {
  const endpoint = readNotice(stateFolder)?.endpoint;
  const path = socketPath(endpoint ?? "");
  if (!path || !isPrivateFolder(dirname(path)) || !(await isListening(path))) return undefined;
  // Read again: the first may have been left by the predecessor of the service that has just answered.
  const notice = readNotice(stateFolder);
  return notice?.endpoint === endpoint ? notice : undefined;
}

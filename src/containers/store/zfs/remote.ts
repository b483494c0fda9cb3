/** `zfs://[USER@]HOST[:PORT]/NAME`: qrun on the other machine sends or receives a container, over ssh. */
import type { Readable, Writable } from "node:stream";
import { QrmiError } from "../../../core/errors.js";
import { quote } from "../../../core/text.js";
import { type Ending, type Program, startProgram } from "../../image/program.js";
import type { Work } from "../../image/work.js";
import { checkName } from "../catalogue.js";
import { ZfsStore } from "./zfs-store.js";

/** Of the remote command's arguments, and of what passes through its input and output. */
const STREAM_PROTOCOL = "1";

const FORM = "zfs://[USER@]HOST[:PORT]/NAME";
const [SSH_FAILED, NOT_FOUND] = [255, 127];

export interface Remote {
  readonly user: string | undefined;
  readonly host: string;
  readonly port: string | undefined;
  readonly name: string | undefined;
}

export const isRemote = (text: string): boolean => /^zfs:\/\//i.test(text);

/** ssh hands a user and a host to the shell of a ProxyCommand, so neither may hold what a shell would read. */
export function parseRemote(text: string): Remote {
  const [, place = "", name] = /^zfs:\/\/([^/]*)(?:\/(.*))?$/is.exec(text) ?? [];
  const [, user, host, port] = /^(?:(\w[\w.@-]*)@)?(\w[\w.-]*|\[[0-9a-f:.]+\])(?::([1-9]\d{0,4}))?$/i.exec(place) ?? [];
  if (!host || Number(port) > 65535) {
    const shown = text.replace(/^(zfs:\/\/[^:/]*):[^/]*@/i, "$1:[hidden]@");
    const rule = 'A user and a host have letters, digits, ".", "_" and "-", and no "-" in front';
    throw new QrmiError("invalid_input", `"${shown}" is not of the form ${FORM}. ${rule}.`);
  }
  if (name) checkName(name);
  return { user, host: host.replace(/^\[|\]$/g, ""), port, name: name || undefined };
}

/** The remote shell may be of any kind, and these characters mean nothing to any. */
const encodeName = (name: string): string =>
  encodeURIComponent(name).replace(/[!'()*~]|^-/g, (char) => `%${char.charCodeAt(0).toString(16)}`);

function sshCommand({ user, host, port }: Remote, args: readonly string[], work: Work): string[] {
  const { zfsSsh, zfsRemoteCommand, connectTimeoutSeconds } = work.settings;
  // ssh takes the first value that it is given, so the setting's options beat these. A dead link ends within a minute.
  const options = [
    ...["ServerAliveInterval=15", "ServerAliveCountMax=3", `ConnectTimeout=${connectTimeoutSeconds}`],
    ...(work.askPassword ? [] : ["BatchMode=yes"]),
  ].flatMap((option) => ["-o", option]);
  const place = [...(user ? ["-l", user] : []), ...(port ? ["-p", port] : []), "--", host];
  const remote = [zfsRemoteCommand, "container", "stream", ...[STREAM_PROTOCOL, ...args].map(quote)].join(" ");
  return ["/bin/sh", "-c", `exec ${zfsSsh} "$@"`, "sh", "-T", "-e", "none", ...options, ...place, remote];
}

function failureOf({ host }: Remote, { code, stderr, complaint }: Ending): QrmiError {
  const said = /^qrun: (?!waiting|warning)(.*)$/m.exec(stderr)?.[1];
  if (said)
    return new QrmiError(
      code === 2 ? "invalid_input" : "storage_failed",
      `on ${host}: ${said.replace("Choose another --name", "Add another /NAME to the URI")}`,
    );
  if (code === SSH_FAILED || code === null)
    return new QrmiError("storage_failed", `the ssh link to ${host} failed: ${complaint}.`);
  const advice =
    code === NOT_FOUND && /^sh: .*exec/m.test(stderr)
      ? "ENROOT_ZFS_SSH says how ssh is run"
      : "ENROOT_ZFS_REMOTE_COMMAND says how qrun is run there";
  return new QrmiError("invalid_config", `cannot run qrun on ${host}: ${complaint}. ${advice}.`);
}

/** Gives the container's name. */
export async function pullContainer(uri: string, as: string | undefined, force: boolean, work: Work): Promise<string> {
  const remote = parseRemote(uri);
  const { name } = remote;
  if (!name) throw new QrmiError("invalid_input", `${uri} names no container. Write ${FORM}.`);
  const store = await ZfsStore.open(work);
  let ssh: Program | undefined;
  let hasEnded = false;
  const open = (): Readable => {
    ssh = startProgram(sshCommand(remote, ["send", encodeName(name)], work), work, {
      stdio: ["ignore", "pipe", "pipe"],
    });
    return (ssh.child.stdout as Readable).on("end", () => (hasEnded = true));
  };
  try {
    // A stream ends with a checksum of all of it, so one that was taken is whole however ssh ends.
    await store.receive(as ?? name, force, `the stream from ${uri}`, open);
    return as ?? name;
  } catch (error) {
    const ending = hasEnded ? await ssh?.ended : undefined;
    if (ending && ending.code !== 0) throw failureOf(remote, ending);
    if (!(error instanceof QrmiError) || !error.message.includes("is not a ZFS stream")) throw error;
    const advice = "Its shell's start-up files must print nothing for a command.";
    throw new QrmiError("storage_failed", `${remote.host} did not answer with a ZFS stream. ${advice}`);
  } finally {
    ssh?.child.stdout?.destroy();
    ssh?.child.kill();
    await ssh?.ended.catch(() => {});
  }
}

/** Gives the URI of the new container. */
export async function pushContainer(name: string, uri: string, force: boolean, work: Work): Promise<string> {
  const remote = parseRemote(uri);
  const send = await (await ZfsStore.open(work)).sender(name);
  const args = [force ? "replace" : "receive", encodeName(remote.name ?? name)];
  const { child, ended } = startProgram(sshCommand(remote, args, work), work, { stdio: ["pipe", "ignore", "pipe"] });
  work.onProgress?.(`sending ${name} to ${remote.host}`);
  const broken = await send(child.stdin as Writable).catch((error: unknown) => error);
  child.stdin?.destroy();
  const ending = await ended;
  if (broken instanceof QrmiError) throw broken;
  if (ending.code !== 0) throw failureOf(remote, ending);
  if (broken)
    throw new QrmiError("storage_failed", `${remote.host} did not take the stream. Is ENROOT_ZFS_REMOTE_COMMAND qrun?`);
  return remote.name ? uri : `${uri.replace(/\/$/, "")}/${name}`;
}

/** The other end of both. */
export async function answerRemote(protocol: string, verb: string, encoded: string, work: Work): Promise<void> {
  if (protocol !== STREAM_PROTOCOL || !["send", "receive", "replace"].includes(verb))
    throw new QrmiError("unsupported_version", `this QRMI does not know "${verb}" of version ${protocol}. Upgrade it.`);
  let name = encoded;
  try {
    name = decodeURIComponent(encoded);
  } catch {}
  const store = await ZfsStore.open(work);
  if (verb !== "send") return store.receive(name, verb === "replace", "the stream", () => process.stdin);
  await (await store.sender(name))(process.stdout).catch((error: unknown) => {
    work.signal?.throwIfAborted();
    throw error instanceof QrmiError ? error : new QrmiError("storage_failed", "the receiver has gone.");
  });
}

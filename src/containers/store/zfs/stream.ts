/** Whole ZFS send streams, from and to files or another machine. */
import { accessSync, constants, createReadStream, lstatSync, statSync } from "node:fs";
import { dirname } from "node:path";
import type { Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { causeOf, QrmiError } from "../../../core/errors.js";
import { runToEnd, startProgram } from "../../image/program.js";
import { headOfFile, kindOfHead } from "../../image/superblock.js";
import type { Work } from "../../image/work.js";
import { copyCommand } from "../copy.js";
import { isOutOfSpace } from "../faults.js";
import type { Datasets } from "./datasets.js";

/** The first record, up to the name of the snapshot. */
const HEAD_BYTES = 56;
const [SINGLE, FILE_SYSTEM] = [1n, 2];

/** Only the plain stream of one file system is taken. Any other may carry properties, such as a mount point of /etc. */
function checkStreamHead(head: Buffer, title: string): void {
  const refuse = (why: string): never => {
    throw new QrmiError("invalid_input", `${title} ${why}.`);
  };
  const advice = "`qrun container export --format zfs` makes one that can be used";
  if (head.length === 0) refuse("is empty");
  if (kindOfHead(head) !== "stream") refuse(`is not a ZFS stream. ${advice}`);
  if (head.length < HEAD_BYTES) refuse("is cut short");
  const isLittle = head[8] !== 0;
  const kind = (isLittle ? head.readBigUInt64LE(16) : head.readBigUInt64BE(16)) & 3n;
  if (kind !== SINGLE) refuse(`holds properties or several datasets, as \`zfs send -p\` and \`-R\` write. ${advice}`);
  if ((isLittle ? head.readUInt32LE(32) : head.readUInt32BE(32)) !== FILE_SYSTEM)
    refuse("is of a volume, not of files");
  if (head.subarray(48, HEAD_BYTES).some(Boolean)) refuse(`holds only the changes since another snapshot. ${advice}`);
}

export function checkStreamFile(file: string): void {
  try {
    accessSync(file, constants.R_OK);
  } catch (error) {
    throw new QrmiError("invalid_input", `cannot read ${file}: ${causeOf(error)}.`);
  }
  if (!statSync(file).isFile()) throw new QrmiError("invalid_input", `${file} is not a plain file.`);
  checkStreamHead(headOfFile(file), file);
}

async function* checked(input: Readable, title: string): AsyncGenerator<Buffer> {
  let head: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of input) {
    if (!head) yield chunk;
    else {
      head = Buffer.concat([head, chunk]);
      if (head.length < HEAD_BYTES) continue;
      checkStreamHead(head, title);
      yield head;
      head = undefined;
    }
  }
  if (head) checkStreamHead(head, title);
}

/** Makes `dataset`, mounted, with no snapshot, and with all its files the caller's. */
export async function receiveStream(
  from: Readable | string,
  title: string,
  dataset: string,
  datasets: Datasets,
  work: Work,
): Promise<void> {
  work.onProgress?.(`receiving ${title}`);
  await datasets.withDraft(`${dirname(dataset)}/`, async (arrived) => {
    const input = typeof from === "string" ? createReadStream(from) : from;
    // It ends with its input. A kill would leave zfs-fuse's daemon at work on the stream.
    const { child, ended } = startProgram(
      [datasets.program, "receive", "-u", `${arrived}@arrived`],
      { ...work, signal: undefined },
      { stdio: ["pipe", "ignore", "pipe"] },
    );
    const stop = (): void => void input.destroy();
    work.signal?.addEventListener("abort", stop);
    const broken = await pipeline(checked(input, title), child.stdin as Writable).catch((error: unknown) => error);
    work.signal?.removeEventListener("abort", stop);
    const { code, complaint } = await ended;
    work.signal?.throwIfAborted();
    if (broken instanceof QrmiError) throw broken;
    if (code !== 0) throw refusal(title, datasets.failure("receive", complaint));
    await datasets.destroy(`${arrived}@arrived`);
    await takeOver(arrived, dataset, title, datasets, work);
  });
}

function refusal(title: string, error: QrmiError): QrmiError {
  const isDamaged = /invalid|incomplete|checksum|failed to read/.test(error.message) && !isOutOfSpace(error);
  if (!isDamaged) return error;
  return new QrmiError(
    "invalid_input",
    `${title} is cut short or damaged, and nothing was kept (${error.message.slice(0, -1)}).`,
  );
}

/** A stream keeps the sender's user id, and a container's files have to be its user's. */
async function takeOver(
  arrived: string,
  dataset: string,
  title: string,
  datasets: Datasets,
  work: Work,
): Promise<void> {
  await datasets.mount(arrived);
  const [folder, uid] = [datasets.folderOf(arrived), process.geteuid?.()];
  const owner = lstatSync(folder).uid;
  if (owner === uid || uid === 0) {
    if (owner !== uid) await runToEnd(["chown", "-RhP", "0:0", folder], work);
    // Whoever made the stream must gain nothing of root's by it. An import drops these too.
    const devices = ["(", "-type", "b", "-o", "-type", "c", ")", "-delete"];
    const setuid = ["-type", "f", "-perm", "/6000", "-exec", "chmod", "ug-s", "{}", "+"];
    if (uid === 0) await runToEnd(["find", folder, ...devices, "-o", ...setuid], work);
    await datasets.rename(arrived, dataset);
    return datasets.mount(dataset);
  }
  await datasets.create(dataset);
  await runToEnd(copyCommand(folder, datasets.folderOf(dataset)), work).catch((error: unknown) => {
    if (!(error instanceof QrmiError) || isOutOfSpace(error)) throw error;
    const why = `holds files of user ${owner} that you may not read. Have it exported as a squashfs file`;
    throw new QrmiError("permission_denied", `${title} ${why}.`);
  });
}

/** Sends the dataset as it is now, and not the snapshot that it was cloned from. Errors of `output` are the caller's. */
export async function sendStream(dataset: string, output: Writable, datasets: Datasets, work: Work): Promise<void> {
  await datasets.withDraft(`${dataset}@`, async (snapshot) => {
    await datasets.run("snapshot", snapshot);
    const command = [datasets.program, "send", snapshot];
    const { child, ended } = startProgram(command, work, { stdio: ["ignore", "pipe", "pipe"] });
    // zfs-fuse's exits with 0 if its reader has gone.
    const broken = await pipeline(child.stdout as Readable, output).catch((error: unknown) => error);
    const { code, complaint } = await ended;
    if (broken) throw broken;
    if (code !== 0) throw datasets.failure("send", complaint);
  });
}

import { constants, fstatSync, openSync } from "node:fs";
import { join, posix } from "node:path";
import { causeOf, codeOf } from "../../../core/errors.js";
import { failedTo } from "../../store/faults.js";
import { bytesOf, type Extent, headOf, type OpenFiles, TEMP_ADVICE, writeAll } from "../layers/bytes.js";
import { compressionOf, decompressed } from "../layers/decompress.js";
import { type Member, membersOf, toBinary } from "../layers/tar-reader.js";
import { badImage } from "../manifest.js";
import type { Work } from "../work.js";

const MAX_LINKS = 8;

/** The files of an archive by name, whether it is a folder or a tar file. */
export type ArchiveFiles = (name: string) => Extent | undefined;

export async function openArchiveFiles(path: string, files: OpenFiles, work: Work): Promise<ArchiveFiles> {
  let fd: number;
  try {
    fd = files.keep(openSync(path, "r"));
  } catch (error) {
    throw badImage(`cannot read it: ${causeOf(error)}.`);
  }
  const stats = fstatSync(fd);
  if (stats.isDirectory()) return inFolder(path, files);
  if (!stats.isFile()) throw badImage("it is neither a file nor a folder. Save the archive to a file first.");
  const file = { fd, start: 0, size: stats.size };
  if (headOf(file, 4).toString("latin1") === "hsqs")
    throw badImage("it is a squashfs file already, which `qrun container start` and `create` take as it is.");
  return inTar(file, files, work);
}

function inFolder(folder: string, files: OpenFiles): ArchiveFiles {
  return (name) => {
    try {
      const path = join(folder, posix.resolve("/", name));
      const fd = files.keep(openSync(path, constants.O_RDONLY | constants.O_NONBLOCK));
      const stats = fstatSync(fd);
      return stats.isFile() ? { fd, start: 0, size: stats.size } : undefined;
    } catch (error) {
      if (codeOf(error) === "ENOENT") return undefined;
      throw badImage(`cannot read its file ${name}: ${causeOf(error)}.`);
    }
  };
}

/** Members are read where they lie. Only an archive that is compressed as a whole is copied. */
export async function inTar(file: Extent, files: OpenFiles, work: Work): Promise<ArchiveFiles> {
  const whole = compressionOf(file) ? await setAside(decompressed(file, work), files, work) : file;
  const members = new Map<string, Member>();
  for await (const member of membersOf(bytesOf(whole))) members.set(posix.resolve("/", member.name), member);
  return (name) => {
    // `docker save` writes a repeated layer as a link.
    for (let [path, links] = [posix.resolve("/", toBinary(name)), 0]; links < MAX_LINKS; links++) {
      const member = members.get(path);
      if (member?.stretches) throw badImage(`its file ${name} is stored as a sparse file. Pack it without --sparse.`);
      if (member?.type === "file") return { fd: whole.fd, start: member.offset, size: member.size };
      if (!member?.target) break;
      path = posix.resolve(member.type === "symlink" ? posix.dirname(path) : "/", member.target);
    }
    return undefined;
  };
}

export async function setAside(chunks: AsyncIterable<Buffer>, files: OpenFiles, work: Work): Promise<Extent> {
  const { tempPath } = work.settings;
  const fd = files.temporary(tempPath);
  let size = 0;
  try {
    for await (const chunk of chunks) {
      writeAll(fd, chunk, size);
      size += chunk.length;
      work.onProgress?.(`reading the archive: ${Math.floor(size / 1e6)} MB`);
    }
  } catch (error) {
    throw failedTo(`write in ${tempPath}`, error, TEMP_ADVICE);
  }
  return { fd, start: 0, size };
}

/** Builds tiny images in memory. The tar writer shares no code with the product's reader. */
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { sha256 } from "../../src/host/digest.js";

export const ARCHITECTURE = { x64: "amd64", ppc64: "ppc64le" }[process.arch as string] ?? process.arch;
export const OCI = "application/vnd.oci.image";

/** A name that ends in "/" is a folder. */
export interface Entry {
  name: string;
  content?: string | Buffer;
  symlink?: string;
  hardlink?: string;
  /** Tar's own letter, such as "6" for a FIFO. */
  type?: string;
  mode?: number;
  mtime?: number;
}

export function setSum(header: Buffer) {
  const sum = header.fill(" ", 148, 156).reduce((total, byte) => total + byte);
  header.write(`${sum.toString(8).padStart(6, "0")}\0`, 148);
}

export function paxRecord(key: string, value: string) {
  const bare = Buffer.byteLength(` ${key}=${value}\n`);
  return `${bare + String(bare + String(bare).length).length} ${key}=${value}\n`;
}

export function member(name: string, type: string, body: Buffer, link = "", mode = 0o644, mtime = 0) {
  const header = Buffer.alloc(512);
  const octal = (value: number, at: number, width: number) =>
    header.write(value.toString(8).padStart(width - 1, "0"), at);
  header.write(name, 0, 100);
  octal(mode, 100, 8);
  octal(0, 108, 8);
  octal(0, 116, 8);
  octal(body.length, 124, 12);
  octal(mtime, 136, 12);
  header.write(type, 156);
  header.write(link, 157, 100);
  header.write("ustar\x0000", 257);
  setSum(header);
  return [header, body, Buffer.alloc(-body.length & 511)];
}

export function tar(entries: Entry[]) {
  const pax = (key: string, value: string) => (Buffer.byteLength(value) > 100 ? paxRecord(key, value) : "");
  const members = entries.flatMap(({ name, content = "", symlink, hardlink, type, mode, mtime = 1_700_000_000 }) => {
    const letter = type ?? (symlink ? "2" : hardlink ? "1" : name.endsWith("/") ? "5" : "0");
    const link = symlink ?? hardlink ?? "";
    const long = pax("path", name) + pax("linkpath", link);
    return [
      ...(long ? member("pax", "x", Buffer.from(long)) : []),
      ...member(name, letter, Buffer.from(content), link, mode ?? (letter === "5" ? 0o755 : 0o644), mtime),
    ];
  });
  return Buffer.concat([...members, Buffer.alloc(1024)]);
}

/** A root with a shell and the usual tools, from this machine's static busybox. */
export function busybox(): Entry[] {
  const tools = execFileSync("/bin/busybox", ["--list"], { encoding: "utf8" }).trim().split("\n");
  return [
    ...["bin/", "etc/", "dev/", "proc/", "sys/", "root/"].map((name) => ({ name })),
    { name: "tmp/", mode: 0o1777 },
    { name: "bin/busybox", content: readFileSync("/bin/busybox"), mode: 0o755 },
    ...tools.filter((tool) => tool !== "busybox").map((tool) => ({ name: `bin/${tool}`, symlink: "busybox" })),
    { name: "etc/passwd", content: "root:x:0:0:root:/root:/bin/sh\n" },
    { name: "etc/group", content: "root:x:0:\n" },
  ];
}

export const digestOf = (bytes: Buffer | string) => `sha256:${sha256(bytes)}`;

export interface Blob {
  mediaType: string;
  digest: string;
  size: number;
  bytes: Buffer;
}

export function blob(mediaType: string, content: Buffer | object): Blob {
  const bytes = Buffer.isBuffer(content) ? content : Buffer.from(JSON.stringify(content));
  return { mediaType, digest: digestOf(bytes), size: bytes.length, bytes };
}

export const descriptor = ({ mediaType, digest, size }: Blob) => ({ mediaType, digest, size });

/** A manifest or an index, with all that it refers to. */
export interface Image extends Blob {
  blobs: Blob[];
  children: Image[];
}

const COMPRESSORS = {
  gzip: (bytes: Buffer) => gzipSync(bytes, { level: 1 }),
  zstd: (bytes: Buffer) => execFileSync("zstd", ["-1", "-c"], { input: bytes, maxBuffer: 2 ** 30 }),
  none: (bytes: Buffer) => bytes,
};

export interface Recipe {
  layers: (Entry[] | Buffer)[];
  /** Env, Entrypoint, Cmd and so on. */
  config?: object;
  /** For each layer. By default gzip. */
  compression?: (keyof typeof COMPRESSORS)[];
  architecture?: string;
  diffIds?: string[];
}

/** Its `blobs` are the config and then the layers. */
export function buildImage({ layers, config = {}, compression = [], ...rest }: Recipe): Image {
  const tars = layers.map((layer) => (Buffer.isBuffer(layer) ? layer : tar(layer)));
  const packed = tars.map((bytes, index) => {
    const how = compression[index] ?? "gzip";
    return blob(`${OCI}.layer.v1.tar${how === "none" ? "" : `+${how}`}`, COMPRESSORS[how](bytes));
  });
  const rootfs = { type: "layers", diff_ids: rest.diffIds ?? tars.map(digestOf) };
  const architecture = rest.architecture ?? ARCHITECTURE;
  return assemble(blob(`${OCI}.config.v1+json`, { architecture, os: "linux", config, rootfs }), packed);
}

export function assemble(config: Blob, layers: Blob[]): Image {
  const manifest = { schemaVersion: 2, config: descriptor(config), layers: layers.map(descriptor) };
  return { ...blob(`${OCI}.manifest.v1+json`, manifest), blobs: [config, ...layers], children: [] };
}

/** The keys are platforms, such as "linux/arm/v7". An empty one names none. */
export function buildIndex(images: Record<string, Image>): Image {
  const manifests = Object.entries(images).map(([platform, image]) => {
    const [os, architecture, variant] = platform.split("/");
    return { ...descriptor(image), ...(platform && { platform: { os, architecture, variant } }) };
  });
  const mediaType = `${OCI}.index.v1+json`;
  return { ...blob(mediaType, { schemaVersion: 2, mediaType, manifests }), blobs: [], children: Object.values(images) };
}

export const partsOf = (image: Image): Blob[] => [...image.children.flatMap(partsOf), ...image.blobs, image];

/** An OCI layout, in which `image` has the tag "latest". */
export function writeLayout(folder: string, image: Image, others: Record<string, Image> = {}) {
  mkdirSync(join(folder, "blobs", "sha256"), { recursive: true });
  const manifests = Object.entries({ latest: image, ...others }).map(([tag, each]) => {
    for (const { digest, bytes } of partsOf(each)) writeFileSync(join(folder, "blobs", ...digest.split(":")), bytes);
    return { ...descriptor(each), annotations: { "org.opencontainers.image.ref.name": tag } };
  });
  writeFileSync(join(folder, "oci-layout"), '{"imageLayoutVersion":"1.0.0"}');
  writeFileSync(join(folder, "index.json"), JSON.stringify({ schemaVersion: 2, manifests }));
  return folder;
}

/** A squashfs file of just these entries, as another tool would make it. */
export function squashImage(file: string, entries: Entry[]) {
  const options = ["-tar", "-quiet", "-no-progress", "-comp", "zstd", "-Xcompression-level", "1", "-mem", "64M"];
  execFileSync("mksquashfs", ["-", file, ...options, "-all-root", "-root-mode", "755"], { input: tar(entries) });
  return file;
}

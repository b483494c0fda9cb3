// The programs and headers that come from the system's packages.
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { aptInstall, installCommand } from "./apt.mjs";
import { say, succeeds } from "./step.mjs";

/** @param {string} name */
function hasProgram(name) {
  // Daemons lie in folders that only root has in PATH.
  const folders = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin", "/usr/local/sbin"];
  return folders.some((folder) => existsSync(join(folder, name)));
}

/** @type {(name: string) => boolean} */
const hasHeader = (name) => succeeds("cc", ["-E", "-include", name, "-x", "c", "/dev/null"]);

/** The tests' images hold no libraries. ldd fails on a static program. */
const hasStaticBusybox = () => existsSync("/bin/busybox") && !succeeds("ldd", ["/bin/busybox"]);

/** Debian's packages, each known by what it provides, so that a site's own build of Slurm counts. */
const PROBES = {
  "apache2-utils": () => hasProgram("htpasswd"),
  "busybox-static": hasStaticBusybox,
  chromium: () => hasProgram("chromium"),
  curl: () => hasProgram("curl"),
  "docker-registry": () => hasProgram("docker-registry"),
  "fuse-overlayfs": () => hasProgram("fuse-overlayfs"),
  "g++": () => hasProgram("c++"),
  gcc: () => hasProgram("cc"),
  "libc6-dev": () => hasHeader("stdio.h"),
  "libcap2-bin": () => hasProgram("setcap"),
  "libjansson-dev": () => hasHeader("jansson.h"),
  "libmunge-dev": () => hasHeader("munge.h"),
  "libslurm-dev": () => hasHeader("slurm/spank.h"),
  "libzmq3-dev": () => hasHeader("zmq.h"),
  make: () => hasProgram("make"),
  "mariadb-server": () => hasProgram("mariadbd") && hasProgram("mariadb-install-db"),
  munge: () => hasProgram("munged"),
  "openssh-client": () => hasProgram("ssh"),
  "openssh-server": () => hasProgram("sshd"),
  openssl: () => hasProgram("openssl"),
  pkgconf: () => hasProgram("pkg-config"),
  prometheus: () => hasProgram("promtool"),
  rclone: () => hasProgram("rclone"),
  skopeo: () => hasProgram("skopeo"),
  "slurm-client": () => hasProgram("sbatch"),
  slurmctld: () => hasProgram("slurmctld"),
  slurmd: () => hasProgram("slurmd"),
  slurmdbd: () => hasProgram("slurmdbd"),
  "squashfs-tools": () => hasProgram("mksquashfs") && hasProgram("unsquashfs"),
  squashfuse: () => hasProgram("squashfuse"),
  systemd: () => hasProgram("systemd-analyze"),
  umoci: () => hasProgram("umoci"),
  "zfs-fuse": () => hasProgram("zfs-fuse"),
  zstd: () => hasProgram("zstd"),
};

/** @typedef {keyof typeof PROBES} Package */

/** @type {(packages: Package[]) => Package[]} */
export const missing = (packages) => packages.filter((name) => !PROBES[name]());

/** @type {Package[]} */
export const FOR_SQLITE = ["g++", "make"];
/** @type {Package[]} */
export const FOR_NATIVE = ["gcc", "g++", "make", "libc6-dev"];
/** @type {Package[]} */
export const FOR_PLUGIN = ["make", "libzmq3-dev", "libmunge-dev", "libjansson-dev"];
/**
 * The tests make a certificate, and build the C example and the library that keeps IBM's clients on loopback.
 * @type {Package[]}
 */
const FOR_TESTS = ["openssl", "gcc", "libc6-dev", "pkgconf"];
/** @type {Package[]} */
const FOR_CLUSTER = [
  "slurmctld",
  "slurmd",
  "slurm-client",
  "slurmdbd",
  "mariadb-server",
  "munge",
  "libslurm-dev",
  "rclone",
];
/** @type {Package[]} */
const FOR_IMAGES = ["squashfs-tools", "squashfuse", "zstd"];
/** @type {Package[]} */
const FOR_IMAGE_TESTS = ["docker-registry", "apache2-utils", "umoci", "skopeo", "busybox-static", "fuse-overlayfs"];
/** @type {Package[]} */
const FOR_STORE_TESTS = ["zfs-fuse", "openssh-server", "openssh-client", "libcap2-bin"];
/** @type {Package[]} */
const FOR_UNIT_FILE = ["systemd"];
/** @type {Package[]} */
const FOR_MONITOR_TESTS = ["chromium", "curl", "prometheus"];

/**
 * As root, installs in one run all that the tests lack. Anyone else is told the command.
 * @param {string[]} wanted packages that other steps would like, and themselves report if they cannot do without
 */
export async function setUpTestPackages(wanted) {
  const forTests = missing(FOR_TESTS);
  const lacking = [
    ...forTests,
    ...missing([
      ...FOR_CLUSTER,
      ...FOR_PLUGIN,
      ...FOR_IMAGES,
      ...FOR_IMAGE_TESTS,
      ...FOR_STORE_TESTS,
      ...FOR_UNIT_FILE,
      ...FOR_MONITOR_TESTS,
    ]),
  ];
  if (process.getuid?.() === 0 && hasProgram("apt-get")) {
    const packages = [...new Set([...lacking, ...wanted])];
    if (packages.length > 0) await aptInstall(packages);
  } else if (forTests.length > 0 || (lacking.length > 0 && process.env.CI)) {
    throw new Error(`the tests need more packages. ${installCommand(lacking)}`);
  } else if (lacking.length > 0) {
    say(`the Slurm, container and monitoring tests need more packages. ${installCommand(lacking)}`);
  }
}

/** enroot's settings: the ENROOT_* variables, then enroot.conf, then enroot.conf.d. docs/containers.md lists them. */
import { availableParallelism } from "node:os";
import { join, resolve } from "node:path";
import { QrmiError } from "../core/errors.js";
import { pastedAdvice } from "../core/pasted.js";
import { PACKAGE_ROOT } from "../host/package.js";
import type { Environment } from "../host/settings.js";
import { type Configured, withConfFiles } from "./conf-files.js";

const OFF = new Set(["n", "no", "f", "false"]);

/** Where `common.sh` and `enroot-mount` are, for a site's hooks. */
export const HOOK_LIBRARY = join(PACKAGE_ROOT, "src", "containers", "hooks", "library");

export type Settings = ReturnType<typeof settingsOf>;

export function readSettings(env: Environment = process.env, places: Configured["places"] = {}): Settings {
  return settingsOf(withConfFiles({ env, places }));
}

export const isOn = (value: string): boolean => value !== "" && !OFF.has(value.toLowerCase());

const parseSeconds = (value: string): number | undefined =>
  /^inf$/i.test(value) ? Number.POSITIVE_INFINITY : /^\d+$/.test(value) ? +value : undefined;

const parseShare = (value: string): number | undefined =>
  /^\d*\.?\d+$/.test(value) && +value <= 1 ? +value : undefined;

/** In powers of 1024, as ZFS counts. */
function parseSize(value: string): number | undefined {
  if (/^inf$/i.test(value)) return Number.POSITIVE_INFINITY;
  const [, number = "0", unit = ""] = /^(\d+(?:\.\d+)?)(?:([KMGT])i?)?B?$/i.exec(value) ?? [];
  return +number * 1024 ** (unit ? "KMGT".indexOf(unit.toUpperCase()) + 1 : 0) || undefined;
}

function settingsOf({ env, places }: Configured) {
  /** Each setting by its ENROOT_* name, as hooks get it: a switch is "y", or empty. */
  const variables: Record<string, string> = {};
  const text = (name: string, fallback: string): string => {
    variables[`ENROOT_${name}`] = env[`ENROOT_${name}`] || fallback;
    return env[`ENROOT_${name}`] || fallback;
  };
  const path = (name: string, fallback: string): string => {
    const absolute = resolve(text(name, fallback));
    variables[`ENROOT_${name}`] = absolute;
    return absolute;
  };
  const flag = (name: string, fallback = "n"): boolean => {
    const on = isOn(text(name, fallback));
    variables[`ENROOT_${name}`] = on ? "y" : "";
    return on;
  };
  /** `parse` gives undefined for a value that is not what `rule` says. */
  const checked = <T>(name: string, fallback: string, rule: string, parse: (value: string) => T | undefined): T => {
    const value = text(name, fallback);
    const parsed = parse(value);
    if (parsed !== undefined) return parsed;
    const setting = [places[`ENROOT_${name}`], `ENROOT_${name}`].filter(Boolean).join(": ");
    throw new QrmiError("invalid_config", `${setting} must be ${rule}, not "${value}".${pastedAdvice(value)}`);
  };
  const count = (name: string, fallback: number, least = 0): number =>
    checked(name, String(fallback), `a whole number of ${least} or more`, (value) =>
      /^\d{1,9}$/.test(value) && +value >= least ? +value : undefined,
    );
  const choice = <Word extends string>(name: string, all: readonly [Word, ...Word[]]): Word =>
    checked(name, all[0], `${all.slice(0, -1).join(", ")} or ${all.at(-1)}`, (value) =>
      all.find((each) => each === value.toLowerCase()),
    );
  const words = (name: string): string[] | undefined => text(name, "").match(/\S+/g) ?? undefined;
  const xdg = (name: string, below: string): string => join(env[name] || join(env.HOME || "/", below), "enroot");
  const tempPath = path("TEMP_PATH", env.TMPDIR || "/tmp");
  const ownTemp = join(tempPath, `qrmi-containers-${process.geteuid?.()}`);

  return {
    /** The caller's variables with those of the files added: proxies, SSL_CERT_*, NVIDIA_* and any ENROOT_*. */
    env,
    variables: variables as Readonly<Record<string, string>>,
    sysconfPath: path("SYSCONF_PATH", "/etc/enroot"),
    libraryPath: path("LIBRARY_PATH", HOOK_LIBRARY),
    configPath: path("CONFIG_PATH", xdg("XDG_CONFIG_HOME", ".config")),
    cachePath: path("CACHE_PATH", xdg("XDG_CACHE_HOME", ".cache")),
    dataPath: path("DATA_PATH", xdg("XDG_DATA_HOME", ".local/share")),
    runtimePath: path("RUNTIME_PATH", env.XDG_RUNTIME_DIR ? join(env.XDG_RUNTIME_DIR, "enroot") : ownTemp),
    /** Stands in for a default runtime path that cannot be made: a job inherits XDG_RUNTIME_DIR, but not the folder. */
    spareRuntimePath: env.ENROOT_RUNTIME_PATH ? undefined : ownTemp,
    tempPath,
    storageBackend: choice("STORAGE_BACKEND", ["dir", "overlay", "zfs"]),
    /** The data path of root's whose templates all may use. */
    sharedDataPath: text("SHARED_DATA_PATH", "") ? path("SHARED_DATA_PATH", "") : undefined,
    templateWarmSeconds: checked("TEMPLATE_WARM_SECONDS", "604800", "a whole number of seconds, or inf", parseSeconds),
    templatePressure: checked("TEMPLATE_PRESSURE_THRESHOLD", "0.80", "a share from 0 to 1, such as 0.8", parseShare),
    templateQuota: checked("TEMPLATE_QUOTA", "inf", "a size such as 500M or 20G, or inf", parseSize),
    zfsLayerChain: flag("ZFS_LAYER_CHAIN", "y"),
    zfsImportFormat: choice("ZFS_IMPORT_FORMAT", ["pointer", "squashfs"]),
    /** Both are text for a shell: the first for ours, and the second for the remote one. */
    zfsSsh: text("ZFS_SSH", "ssh"),
    zfsRemoteCommand: text("ZFS_REMOTE_COMMAND", "qrun"),
    /** Undefined unless it was set, and the best that the machine offers is then used. */
    squashOptions: words("SQUASH_OPTIONS"),
    /** These two and `bundleChecksum` have no effect. They are read so that `info` and hooks show them. */
    zstdOptions: words("ZSTD_OPTIONS"),
    gzipProgram: text("GZIP_PROGRAM", "") || undefined,
    maxProcessors: count("MAX_PROCESSORS", availableParallelism(), 1),
    /** 0 is no limit, here and in the timeouts. */
    maxConnections: count("MAX_CONNECTIONS", 10),
    connectTimeoutSeconds: count("CONNECT_TIMEOUT", 30),
    transferTimeoutSeconds: count("TRANSFER_TIMEOUT", 0),
    transferRetries: count("TRANSFER_RETRIES", 0),
    loginShell: flag("LOGIN_SHELL", "y"),
    nativeOverlayfs: flag("NATIVE_OVERLAYFS", "y"),
    rootfsWritable: flag("ROOTFS_WRITABLE"),
    remapRoot: flag("REMAP_ROOT"),
    mountHome: flag("MOUNT_HOME"),
    restrictDev: flag("RESTRICT_DEV"),
    unsharePid: flag("UNSHARE_PID"),
    unshareNet: flag("UNSHARE_NET"),
    unshareIpc: flag("UNSHARE_IPC"),
    unshareUts: flag("UNSHARE_UTS"),
    allowSuperuser: flag("ALLOW_SUPERUSER"),
    allowHttp: flag("ALLOW_HTTP"),
    forceOverride: flag("FORCE_OVERRIDE"),
    bundleAll: flag("BUNDLE_ALL"),
    bundleChecksum: flag("BUNDLE_CHECKSUM"),
    bundleNode: text("BUNDLE_NODE", "") || undefined,
  } as const;
}

/** GPUs, by NVIDIA's own nvidia-container-cli, which mounts the driver's libraries and devices. */
import { QrmiError } from "../../core/errors.js";
import { findProgram } from "../../host/programs.js";
import type { Environment } from "../../host/settings.js";
import { isOn } from "../settings.js";

const CAPABILITIES = ["compute", "compat32", "display", "graphics", "utility", "video"];

/** Undefined if no GPU is asked for. `env` is the container's, with the host's on top. */
export function nvidiaCommand(env: Environment, host: Environment, rootfs: string): string[] | undefined {
  const devices = env.NVIDIA_VISIBLE_DEVICES;
  if (!devices || devices === "void") return undefined;
  const asked = (env.NVIDIA_DRIVER_CAPABILITIES || "utility")
    .split(",")
    .map((each) => each.trim())
    .filter(Boolean);
  const unknown = asked.find((each) => each !== "all" && !CAPABILITIES.includes(each));
  if (unknown) {
    const known = `${CAPABILITIES.join(", ")} or all`;
    throw new QrmiError("invalid_input", `NVIDIA_DRIVER_CAPABILITIES has "${unknown}". Choose from: ${known}.`);
  }
  const program = findProgram("nvidia-container-cli", host);
  if (!program) {
    throw new QrmiError(
      "containers_unavailable",
      `NVIDIA_VISIBLE_DEVICES is ${devices}, but nvidia-container-cli is not installed. Install libnvidia-container-tools, or set NVIDIA_VISIBLE_DEVICES=void to run with no GPU.`,
    );
  }
  const ldconfig = findProgram("ldconfig.real", host) ?? findProgram("ldconfig", host) ?? "/sbin/ldconfig";
  const requirements = Object.keys(env)
    .filter((name) => name.startsWith("NVIDIA_REQUIRE_") && env[name])
    .sort();
  return [
    program,
    ...(env.NVIDIA_DEBUG_LOG ? ["--debug=/dev/stderr"] : []),
    ...["--user", "configure", "--no-cgroups", `--ldconfig=@${ldconfig}`],
    ...(devices === "none" ? [] : [`--device=${devices}`]),
    ...(asked.includes("all") ? CAPABILITIES : asked).map((each) => `--${each}`),
    ...(isOn(env.NVIDIA_DISABLE_REQUIRE ?? "") ? [] : requirements.map((name) => `--require=${env[name]}`)),
    rootfs,
  ];
}

/** What containers, and the sandbox of a site's workers, need of the machine. */
import { closeSync, mkdirSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { isBuilt, visit } from "../containers/runtime/launcher.js";
import { callerIdentity, openingSteps } from "../containers/runtime/namespaces.js";
import { lowerPlace } from "../containers/runtime/overlay.js";
import { whyNoNamespaces } from "../containers/runtime/probe.js";
import { squashfsSteps } from "../containers/runtime/squashfs.js";
import { causeOf, codeOf } from "../core/errors.js";
import { runProgram } from "../host/command.js";
import { SET_UP } from "../host/package.js";
import { findProgram } from "../host/programs.js";
import type { Environment } from "../host/settings.js";
import { causeAndMend, type Finding, failed, ok, skipped, warning } from "./finding.js";

const SLOWER = "so squashfs files are unpacked into memory as they start, which is slower.";

export async function* checkNamespaces(): AsyncGenerator<Finding> {
  if (!isBuilt()) return yield skipped("user", "this needs the container runtime, which is not built.");
  const obstacle = whyNoNamespaces();
  if (!obstacle) return yield ok("user", "you can make user, mount, PID, network, IPC and UTS namespaces.");
  const [cause, mend] = causeAndMend(obstacle, `If the launcher is at fault, ${SET_UP}.`);
  const affected = whyNoNamespaces("mount") ? "Containers" : "Containers with --pid, --net, --ipc or --uts,";
  yield failed("user", `${cause} ${affected} and a site's simulator need this; the embedded simulator does not.`, mend);
}

export async function* checkFuse(env: Environment, scratch: string): AsyncGenerator<Finding> {
  const device = judgeDevice();
  yield device;
  const squashfuse = findProgram("squashfuse", env);
  if (!squashfuse) yield warning("squashfuse", `it is not installed, ${SLOWER}`, "Install the package squashfuse.");

  const lacking = ["mksquashfs", "unsquashfs"].filter((name) => !findProgram(name, env));
  const [content, image] = [join(scratch, "content"), join(scratch, "trial.sqsh")];
  const install = "Install the package squashfs-tools.";
  let isMade = false;
  if (lacking.length > 0) {
    const message = `there is no ${lacking.join(" and no ")}, so \`qrun container import\`, \`create\` and \`export\` fail.`;
    yield warning("mksquashfs", message, install);
  } else {
    mkdirSync(scratch, { mode: 0o700 });
    mkdirSync(content);
    writeFileSync(join(content, "proof"), scratch);
    try {
      const args = [content, image, "-no-progress", "-no-xattrs", "-processors", "1", "-mem", "64M"];
      await runProgram(findProgram("mksquashfs", env) as string, args, { env });
      isMade = true;
      yield ok("mksquashfs", "it makes an image.");
    } catch (error) {
      yield failed("mksquashfs", `it makes no image: ${causeOf(error)}.`, `${install} It also needs room in TMPDIR.`);
    }
  }

  if (!squashfuse) return;
  if (!isMade || device.status !== "ok" || whyNoNamespaces("mount"))
    return yield skipped("squashfuse", "a mount needs /dev/fuse, an image and user namespaces.");
  yield judgeMount(image, scratch, env);
}

function judgeDevice(): Finding {
  try {
    closeSync(openSync("/dev/fuse", "r+"));
    return ok("device", "you can open /dev/fuse.");
  } catch (error) {
    const mend =
      codeOf(error) === "EACCES"
        ? "An admin runs `chmod 666 /dev/fuse`, and installs the package fuse3, whose udev rule keeps it so."
        : "An admin runs `modprobe fuse`, or passes /dev/fuse to the container or systemd unit that this runs in.";
    return warning("device", `/dev/fuse cannot be opened (${causeOf(error)}), ${SLOWER}`, mend);
  }
}

/** As a container's start does it. */
function judgeMount(image: string, proof: string, env: Environment): Finding {
  const [owner, place] = [callerIdentity(), lowerPlace(0)];
  try {
    const steps = [...openingSteps(owner), ...squashfsSteps(image, place, { owner, env })];
    const read = visit(steps, image, (launcher) => readFileSync(`${launcher}/root${place}/proof`, "utf8"));
    if (read !== proof) throw new Error("a file in the mounted image has other bytes than were packed.");
    return ok("squashfuse", "it mounts the image in a user namespace, where its file can be read.");
  } catch (error) {
    const mend = "That takes Linux 4.18, and a squashfuse with FUSE 3. Install the package squashfuse anew.";
    return failed("squashfuse", causeOf(error).replace(/\s*\n/g, " "), mend);
  }
}

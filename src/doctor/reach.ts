/** Asks a service what it is. It never starts one. */
import { statSync } from "node:fs";
import { connect } from "node:net";
import { Client } from "../client/client.js";
import { causeOf, codeOf, QrmiError } from "../core/errors.js";
import type { Environment } from "../host/settings.js";
import { socketPath, splitEndpoint } from "../protocol/address.js";
import type { Replies, ResourceInfo } from "../protocol/replies.js";
import { causeAndMend } from "./finding.js";

const PATIENCE_SECONDS = 5;

export interface Answer {
  readonly hello: Replies["hello"];
  /** Why they cannot be listed, if they cannot. */
  readonly resources: readonly ResourceInfo[] | QrmiError;
}

export interface Silence {
  readonly message: string;
  readonly mend: string;
  /** The service is there, and munge stands in the way. */
  readonly isMunge?: boolean;
}

const MUNGE_MEND =
  "Start munged (`systemctl start munge`), with the same key as on the service's machine and a clock that agrees with it. " +
  "If its socket is elsewhere, name that in QRMI_MUNGE_SOCKET.";

export const addressOf = (endpoint: string): string => splitEndpoint(endpoint).address;

/** With `refresh`, the service asks the vendors for their resources' state, which takes no QPU time. */
export async function reach(endpoint: string, env: Environment, refresh = false): Promise<Answer | Silence> {
  const seconds = env.QRMI_CONNECT_SECONDS || String(PATIENCE_SECONDS);
  const patient = { ...env, QRMI_CONNECT_SECONDS: seconds, QRMI_RECONNECT_SECONDS: seconds };
  const client = new Client({ endpoint, env: patient, name: "qrun doctor" });
  try {
    const obstacle = await whyClosed(endpoint);
    if (obstacle) return obstacle;
    const { result: hello } = await client.connection.call("hello", {});
    const resources = await client.resources({ refresh }).catch((error: unknown) => {
      if (error instanceof QrmiError) return error;
      throw error;
    });
    return { hello, resources };
  } catch (error) {
    if (!(error instanceof QrmiError)) throw error;
    if (error.code === "not_authenticated") return { message: error.message, mend: MUNGE_MEND, isMunge: true };
    const [message, mend] = causeAndMend(error.message, "Show this to the service's admin.");
    if (error.code !== "service_unavailable") return { message, mend };
    const key = splitEndpoint(endpoint).key ? "Compare the endpoint's key with the one that `qrun serve` prints. " : "";
    return {
      message: `something listens at ${addressOf(endpoint)}, but has not answered as the service in ${seconds} s.`,
      mend: `${key}The service's log says if it is turning clients away; if it is stuck, restart it.`,
    };
  } finally {
    await client.close();
  }
}

/** ZeroMQ tries again for ever, and never says why. A plain connection does. */
async function whyClosed(endpoint: string): Promise<Silence | undefined> {
  const [address, path] = [addressOf(endpoint), socketPath(endpoint)];
  const [, host = "", port] = /^tcp:\/\/(.+):(\d+)$/.exec(address) ?? [];
  const error = await new Promise<Error | undefined>((resolve) => {
    const socket = connect(path ? { path } : { host, port: Number(port), family: 4 });
    const end = (error?: Error): void => {
      socket.destroy();
      resolve(error);
    };
    socket.setTimeout(PATIENCE_SECONDS * 1000, () => end(new Error("no answer")));
    socket.on("connect", end).on("error", end);
  });
  const code = codeOf(error);
  // EAGAIN is a full backlog: someone listens, and is busy.
  if (!error || code === "EAGAIN") return undefined;
  const start = "Start the service with `qrun serve`, or correct the endpoint.";
  if (code === "ENOENT" || (path && code === "ECONNREFUSED" && !statSync(path).isSocket()))
    return { message: `there is no socket ${path}.`, mend: start };
  if (code === "ECONNREFUSED") return { message: `nothing listens at ${address}.`, mend: start };
  if (path && code === "EACCES")
    return {
      message: `you may not open ${path}.`,
      mend: "Its admin lets you pass through every folder above it, or has the service listen elsewhere.",
    };
  return {
    message: `${address} cannot be reached (${code ?? causeOf(error)}).`,
    mend: path ? start : `Check the host's name, that the machine is up, and that no firewall closes port ${port}.`,
  };
}

import { causeOf, QrmiError } from "../core/errors.js";
import { encode } from "../host/munge.js";
import type { Environment } from "../host/settings.js";
import { credentialPayload } from "../protocol/curve.js";
import type { Replies } from "../protocol/replies.js";
import type { Request } from "../protocol/requests.js";

export type Ask = <Op extends "hello" | "authenticate">(op: Op, args: Request<Op>) => Promise<Replies[Op]>;

/** Proves to a service over TCP whose connection this is. */
export async function introduce(ask: Ask, serverKey: string, routingId: string, env: Environment): Promise<void> {
  const socket = env.QRMI_MUNGE_SOCKET || (await ask("hello", {})).munge_socket;
  const credential = await encode(socket, credentialPayload(serverKey, routingId)).catch((error: unknown) => {
    const message = `over TCP the service needs munge to tell who you are, and ${causeOf(error)}.`;
    throw new QrmiError("not_authenticated", message);
  });
  await ask("authenticate", { credential });
}

import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { Request } from "zeromq";
import { Identities } from "../../src/server/identities.js";
import { eventually } from "../support/scratch.js";

test("a handshake that comes just as the service stops does not crash it", async () => {
  const crash = vi.fn();
  process.on("unhandledRejection", crash);
  const identities = new Identities({ socket: null, publicKey: "" }, () => Boolean(identities.close()));
  await identities.open();
  const socket = new Request({ linger: 0 });
  onTestFinished(() => {
    socket.close();
    process.off("unhandledRejection", crash);
  });
  socket.connect("inproc://zeromq.zap.01");
  await socket.send(["1.0", "1", "", "127.0.0.1", "", "CURVE", "key"]);
  await eventually(() => identities.handshakes > 0);
  await nextTurn();
  expect(crash).not.toHaveBeenCalled();
});

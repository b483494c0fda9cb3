import { chmodSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { likelyEmbedded } from "../../src/client/embedded.js";
import { embeddedStateFolder } from "../../src/host/settings.js";
import { readNotice, writeNotice } from "../../src/protocol/address.js";
import { Account } from "../support/site.js";

/** As a killed service leaves it, if another process has its number by now. */
function withStaleNotice() {
  const user = new Account();
  const [state, sockets] = [embeddedStateFolder(user.env), join(user.folder, "sockets")];
  for (const folder of [state, sockets]) mkdirSync(folder, { recursive: true, mode: 0o700 });
  writeFileSync(join(sockets, "dead"), "");
  writeNotice(state, `ipc://${sockets}/dead`);
  return { user, state, sockets };
}

test("a client that is misled by a stale notice starts a service all the same", async () => {
  const { user, state, sockets } = withStaleNotice();
  expect(likelyEmbedded(user.env)).toBe(`ipc://${sockets}/dead`);
  const client = user.connect();
  expect(await client.resources()).toMatchObject([{ name: "local" }]);
  expect(client.connection.endpoint).toBe(readNotice(state).endpoint);
});

test("a socket is not tried if others could have put it there, or a container has a starter to ask", () => {
  const { user, sockets } = withStaleNotice();
  expect(likelyEmbedded({ ...user.env, QRMI_STARTER: join(sockets, "starter") })).toBeUndefined();
  chmodSync(sockets, 0o777);
  expect(likelyEmbedded(user.env)).toBeUndefined();
});

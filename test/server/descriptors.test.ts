import { expect, onTestFinished, test } from "vitest";
import { Client } from "../../src/client/index.js";
import { isolatedEnv, PYTHON, QRUN, Running } from "../support/processes.js";
import { scratch } from "../support/scratch.js";

test("near its limit of open files the service turns new clients away, says why, and lets them in once there is room", async () => {
  const folder = scratch();
  const [env, endpoint] = [isolatedEnv(folder), `ipc://${folder}/socket`];
  const serve = [process.execPath, QRUN, "serve", "--state", "state", "--listen", endpoint];
  const service = new Running("prlimit", ["--nofile=100", ...serve], folder, env);
  onTestFinished(() => service.kill().then(() => {}));
  await service.printed(/For clients/);
  const clients = [];
  const patient = { ...env, QRMI_ENDPOINT: endpoint, QRMI_CONNECT_SECONDS: "200" };
  const connect = () => {
    const client = new Client({ env: patient });
    clients.push(client);
    onTestFinished(() => client.connection.close());
    return client;
  };

  const first = connect();
  const lease = await first.acquire();
  const full = service.printed(/near its limit of 100 open files. Raise `ulimit -Hn`/).then(() => false);
  while (
    await Promise.race([
      connect()
        .resources()
        .catch(() => false),
      full,
    ])
  );
  expect(clients.length).toBeGreaterThan(20);
  await lease.release();
  expect(await first.resources()).toMatchObject([{ state: "idle" }]);

  const program = `
import zmq, qrmi
from qrmi._link import _EVENT
unpack = _EVENT.unpack
class Told:
    def unpack(self, frame):
        if unpack(frame)[0] == zmq.EVENT_HANDSHAKE_FAILED_AUTH: print("refused", flush=True)
        return unpack(frame)
qrmi._link._EVENT = Told()
print(qrmi.acquire().resources[0])`;
  const python = new Running(PYTHON, ["-c", program], folder, patient);
  onTestFinished(() => python.kill().then(() => {}));
  await python.printed(/refused/);
  const refused = clients.pop();
  for (const client of clients) client.connection.close();
  expect(await refused.resources()).toHaveLength(1);
  expect(await python.done).toMatchObject({ code: 0, stdout: expect.stringContaining("local") });
});

import { expect, onTestFinished, test } from "vitest";
import { Client } from "../../src/client/index.js";
import { isolatedEnv, QRUN, Running } from "../support/processes.js";
import { scratch } from "../support/scratch.js";

test("near its limit of open files the service turns new clients away, says why, and serves those that it has", async () => {
  const folder = scratch();
  const [env, endpoint] = [isolatedEnv(folder), `ipc://${folder}/socket`];
  const serve = [process.execPath, QRUN, "serve", "--state", "state", "--listen", endpoint];
  const service = new Running("prlimit", ["--nofile=100", ...serve], folder, env);
  onTestFinished(() => service.kill().then(() => {}));
  await service.printed(/For clients/);
  const connect = () => {
    const client = new Client({ env, endpoint });
    onTestFinished(() => client.connection.close());
    return client;
  };

  const first = connect();
  const lease = await first.acquire();
  const full = service.printed(/near its limit of 100 open files. Raise `ulimit -Hn`/).then(() => false);
  let count = 1;
  while (await Promise.race([connect().resources(), full])) count += 1;
  expect(count).toBeGreaterThan(20);
  await lease.release();
  expect(await first.resources()).toMatchObject([{ state: "idle" }]);
});

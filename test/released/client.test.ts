/** Today's TypeScript client, before a socket that gives a release's recorded replies. */
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Reply, Router } from "zeromq";
import { Client } from "../../src/client/index.js";
import { summarize } from "../../src/result/decode.js";
import { FLIP, sampler } from "../support/payloads.js";
import { toJson } from "../support/results.js";
import { scratch } from "../support/scratch.js";
import { RELEASES } from "./fixtures.js";
import { answerOf, framesOf, transcriptOf } from "./transcript.js";

/** A request gets the replies to the recorded one of its operation that agrees with it in most arguments. */
async function playBack(release: string) {
  const recorded = ["site", "state"].flatMap((session) => transcriptOf(release, session));
  const [endpoint, router] = [`ipc://${join(scratch(), "socket")}`, new Router({ plainServer: true, linger: 0 })];
  const doorman = new Reply({ linger: 0 });
  await doorman.bind("inproc://zeromq.zap.01");
  await router.bind(endpoint);
  onTestFinished(() => {
    router.close();
    doorman.close();
  });
  const admit = async () => {
    for await (const [version, request] of doorman) await doorman.send([version, request, "200", "", "", ""]);
  };
  const serve = async () => {
    for await (const [peer, first] of router) {
      const { id, op, args } = JSON.parse(String(first));
      const score = (each) =>
        Object.entries(each.request[0].args).filter(([name, value]) => String(args[name]) === String(value)).length +
        Number(args.task !== undefined && args.task === each.request[0].args.task) +
        ("result" in answerOf(each) ? 0.5 : 0);
      const [best] = recorded
        .filter(({ request }) => request[0].op === op)
        .sort((one, other) => score(other) - score(one));
      for (const [header, body] of best.replies) await router.send([peer, ...framesOf([{ ...header, id }, body])]);
    }
  };
  void Promise.allSettled([admit(), serve()]);
  return new Client({ endpoint, env: {} });
}

test.each(RELEASES)("the replies of release %s are understood", async (release) => {
  await using client = await playBack(release);
  expect((await client.resources()).map(({ name }) => name)).toContain("sim");
  expect((await client.target("sim")).configuration.n_qubits).toBeGreaterThan(1);
  expect(await client.prepare(sampler(FLIP), "transpile", { resource: "sim" })).toEqual({ notices: [] });

  const lease = await client.acquire("sim", { mode: "on-demand" });
  expect(lease).toMatchObject({ mode: "on-demand", resources: ["sim"] });
  const { task, result } = await lease.lock(() => client.run(sampler(FLIP), { id: "new-task" }));
  expect(JSON.parse(toJson(summarize(result, task.program).pubs))).toEqual([{ c: { "01": 10 } }]);
  await lease.release();
  expect(await lease.ended()).toMatchObject({ end_reason: "released" });

  const news = [];
  const waiting = client.acquire("busy", { mode: "exclusive", timeoutMs: 800, onProgress: (text) => news.push(text) });
  await expect(waiting).rejects.toMatchObject({ code: "timeout" });
  expect(news[0]).toContain("waiting for busy");
  expect(await client.status("failed-task")).toMatchObject({ state: "failed", error: { code: "invalid_input" } });
  expect(await client.logs("keyed-task")).toContain("completed");
  expect(await client.cancel("running-task")).toMatchObject({ state: "cancelled" });
  expect(await client.tasks(5, { key: "k" })).toMatchObject([{ id: "detached-task", expires_at: null }]);
  expect(await client.delete("detached-task")).toMatchObject({ deleted: 1 });
  expect(await client.share("a step", 0)).toMatchObject({ exists: false });
  await expect(client.status("unknown-task")).rejects.toMatchObject({ code: "unknown_task" });
  await expect(client.submit(sampler(FLIP), { id: "expired-task", resource: "sim" })).rejects.toMatchObject({
    code: "result_expired",
  });
});

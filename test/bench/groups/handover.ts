/** How long a QPU is nobody's, between one holder's release and the next one's grant. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { Client } from "../../../src/client/index.js";
import { randomId } from "../../../src/client/lease.js";
import { Line } from "../line.js";
import { inTurns, median, quantile, sized, timed } from "../rounds.js";
import { type Row, within } from "../row.js";
import { Stage } from "../stage.js";

export async function run(): Promise<Row[]> {
  await using stage = new Stage();
  stage.env.QRMI_WARM_UP = "no";
  const echoEndpoint = `ipc://${stage.folder}/echo.socket`;
  const echo = stage.spawn(process.execPath, [
    join(import.meta.dirname, "..", "durable-echo.mjs"),
    echoEndpoint,
    "echo",
  ]);
  await Promise.all([stage.serve("name=qpu type=simulator lanes=1"), echo.printed(/listening/)]);
  await using one = new Client({ env: stage.env });
  await using other = new Client({ env: stage.env });
  await using echoed = new Client({ env: stage.env, endpoint: echoEndpoint });

  const line = await Line.form([one, other], "qpu");
  const roundTrip = async () => {
    const { result } = await echoed.connection.call("lease.release", { lease: randomId(24) });
    assert(result.written > 0);
  };
  const cases = { ours: () => line.handOver(), peer: () => timed(roundTrip) };
  const { ours, peer } = await inTurns(cases, sized(2000, 3), sized(300, 0));

  await line.finish();

  const beside = { peerTitle: "A ZeroMQ round trip with one durable write", unit: "ms" } as const;
  const title = "Release to the next holder's grant";
  return [
    { title: `${title}, median`, ours: median(ours), peer: median(peer), ...beside, target: within(3) },
    { title: `${title}, p99`, ours: quantile(ours, 0.99), peer: quantile(peer, 0.99), ...beside },
  ];
}

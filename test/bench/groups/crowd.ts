/** A service with 5,000 clients, beside one with 500. */
import { means } from "../../../src/host/means.js";
import { Crowd } from "../crowd.js";
import { inTurns, isSmoke, median, sized } from "../rounds.js";
import { atLeast, atMost, type Row, type Target, within } from "../row.js";
import { Stage } from "../stage.js";

const MIN_DESCRIPTORS = sized(8192, 256);
const FLAT = within(1.5);

export function obstacle() {
  return means().descriptors < MIN_DESCRIPTORS ? `it needs \`ulimit -Hn\` of ${MIN_DESCRIPTORS}` : undefined;
}

export async function run(): Promise<Row[]> {
  await using stage = new Stage();
  stage.env.QRMI_WARM_UP = "no";
  await using many = new Crowd(stage, sized(5000, 50));
  await using few = new Crowd(stage, 500);
  const crowds = isSmoke ? { ours: many } : { ours: many, peer: few };
  const ofEach = async <T>(measure: (crowd: Crowd) => Promise<T> | T, rounds = 1, warmUp = 0) => {
    const cases = Object.entries(crowds).map(([side, crowd]) => [side, async () => measure(crowd)]);
    const { ours, peer = ours } = await inTurns<string, T>(Object.fromEntries(cases), rounds, warmUp);
    return [ours, peer];
  };
  const rows: Row[] = [];
  const add = (title: string, [ours, peer]: number[], unit: Row["unit"], target?: Target) =>
    rows.push({ title, ours, peerTitle: "With 500 clients, 100 waiting", peer, unit, target });
  const once = async (measure: (crowd: Crowd) => Promise<number> | number) => (await ofEach(measure)).flat();
  const mean = (values: number[]) => values.reduce((sum, value) => sum + value) / values.length;

  await ofEach((crowd) => crowd.gather());
  // Both services must have had enough requests for V8 to compile them alike.
  const requests = [
    ["A read among 5,000 clients", "read", 400],
    ["A Bell task among 5,000 clients", "runTask", 20],
    ["A release and grant with 1,000 waiting", "handOver", 50],
  ] as const;
  for (const [title, kind, times] of requests) {
    const sides = await ofEach((crowd) => crowd[kind](sized(times, 1)), sized(8, 1), sized(4, 0));
    const latencies = sides.map((rounds) => median(rounds.flatMap((round) => round.latencies)));
    const costs = sides.map((rounds) => mean(rounds.map((round) => round.cpu)));
    add(`${title}: latency`, latencies, "ms", FLAT);
    add(`${title}: the service's CPU`, costs, "ms", FLAT);
  }
  const resting = Object.values(crowds).map((crowd) => crowd.rest(sized(3000, 250)));
  const [ours, peer = ours] = await Promise.all(resting);
  add("The service's CPU at rest with 1,000 waiting, of one core", [ours, peer], "%");

  const all = atLeast(100, "%");
  add("Clients of 5,000 that are still answered", await once((crowd) => crowd.callAll()), "%", all);
  add("A crash and restart, until 5,000 clients are answered", await once((crowd) => crowd.restart()), "s");
  add("Waiters of 1,000 that are then granted in order", await once((crowd) => crowd.serveWaiters()), "%", all);
  // A crowd's queue would run on while the other's is measured.
  const endings = await ofEach(async (crowd) => {
    const cpu = await crowd.workOffQueue(sized(200, 1));
    return { cpu, seconds: await crowd.disperse() };
  });
  const ending = (figure: "cpu" | "seconds") => endings.map(([figures]) => figures[figure]);
  add("A task from a queue of 4,000: the service's CPU", ending("cpu"), "ms", FLAT);
  add("The death of 5,000 clients, until the next has their QPUs", ending("seconds"), "s");
  add("The service's peak memory with 5,000 clients", await once((crowd) => crowd.peakMb()), "MB", atMost(500, " MB"));
  return rows;
}

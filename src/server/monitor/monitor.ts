import type { Logger } from "pino";
import { collectDefaultMetrics, Registry } from "prom-client";
import { Counters } from "./counters.js";
import { registerGauges } from "./gauges.js";
import { type Health, notServing } from "./health.js";
import { type HttpAddress, json, plain, ReadOnlyServer, type Reply, type Routes } from "./http.js";
import { Onlooker, type OnlookerOptions } from "./onlooker.js";
import { Pacer } from "./pacer.js";
import { assetRoutes } from "./page/assets.js";
import { renderPage } from "./page/page.js";
import type { Status } from "./status.js";
import { SPAN_NAMES, Timeline } from "./timeline.js";
import { TimelineFile } from "./timeline-file.js";
import type { Watched } from "./watched.js";

const LOOK_MS = 1000;
const SAVE_MS = 60_000;
/** prom-client names these gauges as if they were counters, which promtool refuses. Each is the sum of another. */
const MISNAMED = ["handles", "requests", "resources"].map((what) => `nodejs_active_${what}_total`);

export interface MonitorOptions extends OnlookerOptions {
  readonly address: HttpAddress;
  readonly log: Logger;
}

/** All that `qrun serve --http` adds: /metrics, /health, the status page and its JSON. */
export class Monitor {
  readonly #registry = new Registry();
  readonly counters = new Counters(this.#registry);
  readonly #setGauges = registerGauges(this.#registry);
  readonly #pacer = new Pacer();
  readonly #server: ReadOnlyServer;
  readonly #file: TimelineFile;
  readonly #timers: NodeJS.Timeout[] = [];
  #timeline = new Timeline();
  #onlooker: Onlooker | undefined;
  #isStopping = false;

  private constructor(private readonly options: MonitorOptions) {
    this.#file = new TimelineFile(options.stateFolder, options.log);
    this.#server = new ReadOnlyServer(options.address, this.#routes(), options.log);
  }

  /** Call before the broker starts, so that a port in use stops the service before it has taken up any task. */
  static async open(options: MonitorOptions): Promise<Monitor> {
    const monitor = new Monitor(options);
    monitor.#timeline = new Timeline(await monitor.#file.read());
    await monitor.#server.listen();
    if (!monitor.#server.isOnLoopback) {
      const shown = options.showsNames ? "the site's state and its users' names" : "the site's state";
      options.log.warn(`${monitor.url} has no log-in, and shows ${shown} to all who can reach it`);
    }
    collectDefaultMetrics({ register: monitor.#registry });
    for (const name of MISNAMED) monitor.#registry.removeSingleMetric(name);
    return monitor;
  }

  get url(): string {
    return this.#server.url;
  }

  watch(watched: Watched): void {
    const onlooker = new Onlooker(watched, this.counters, this.#timeline, this.options);
    this.#onlooker = onlooker;
    onlooker.lookout.look();
    this.#timers.push(
      setInterval(() => onlooker.lookout.look(), LOOK_MS),
      setInterval(() => void this.#file.write(onlooker.steps()), SAVE_MS),
    );
  }

  /** From now on it leaves the service's parts alone, and answers only that the service is stopping. */
  async stop(): Promise<void> {
    this.#isStopping = true;
    for (const timer of this.#timers) clearInterval(timer);
    if (this.#onlooker) await this.#file.write(this.#onlooker.steps());
  }

  close(): void {
    this.#server.close();
  }

  #routes(): Routes {
    const page = (status: Status): Reply => ({ type: "text/html", body: renderPage(status) });
    return new Map([
      ...assetRoutes(),
      ["/", (query) => this.#status(query, page)],
      ["/status.json", (query) => this.#status(query, json)],
      ["/metrics", () => this.#metrics()],
      ["/health", () => this.#health().then((health) => json(health, health.status === "failing" ? 503 : 200))],
    ]);
  }

  async #health(): Promise<Health> {
    const health = this.#isStopping ? undefined : await this.#onlooker?.checkup.health();
    return this.#isStopping ? notServing("stopping") : (health ?? notServing("starting"));
  }

  async #status(query: URLSearchParams, render: (status: Status) => Reply): Promise<Reply> {
    const span = SPAN_NAMES.find((each) => each === (query.get("span") ?? "hour"));
    if (!span) return plain(400, `span must be one of ${SPAN_NAMES.join(", ")}.`);
    return this.#inTurn((onlooker, health) => render(onlooker.status(health, span)));
  }

  async #metrics(): Promise<Reply> {
    const clients = (!this.#isStopping && (await this.#onlooker?.census.get())) || 0;
    return this.#inTurn(async (onlooker, health) => {
      this.#setGauges(onlooker.reading(health, clients));
      return { type: "text/plain; version=0.0.4", body: await this.#registry.metrics() };
    });
  }

  async #inTurn(answer: (onlooker: Onlooker, health: Health) => Reply | Promise<Reply>): Promise<Reply> {
    const health = await this.#health();
    return this.#pacer.inTurn(() => {
      if (this.#onlooker && !this.#isStopping) return answer(this.#onlooker, health);
      return plain(503, `The service is ${this.#isStopping ? "stopping" : "starting"}.`);
    });
  }
}

import type { Finding, Health } from "../health.js";
import type { Status } from "../status.js";
import { SPAN_NAMES } from "../timeline.js";
import { duration, grouped, utc } from "./figures.js";
import { type Html, html } from "./html.js";
import { renderResource } from "./resource.js";

const HEALTH: Record<Health["status"], string> = { ok: "Healthy", degraded: "Degraded", failing: "Failing" };
const LEGEND = { busy: "Busy", "held-idle": "Held but idle", free: "Free", unwatched: "No data" };

/** Links are relative, so that a proxy can serve it under any path. refresh.ts replaces the elements marked `data-live`. */
export function renderPage(status: Status): string {
  const { version, time, started_at, health, resources } = status;
  const span = resources[0]?.timeline.span ?? "hour";
  const uptime = duration((Date.parse(time) - Date.parse(started_at)) / 1000);
  const links = SPAN_NAMES.map(
    (name) => html`<a href="?span=${name}" aria-current="${name === span ? "page" : "false"}">${name}</a>`,
  );
  return html`<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title>QRMI status</title>
  <link rel="icon" href="icon.svg">
  <link rel="stylesheet" href="page.css">
  <link rel="stylesheet" href="resource.css">
  <script type="module" src="refresh.js"></script>
  <noscript><meta http-equiv="refresh" content="30"></noscript>
</head>
<body>
  <header>
    <h1><img src="icon.svg" alt="" width="28" height="28"> QRMI status</h1>
    <div id="health" role="status" data-live><span class="state ${health.status}">${HEALTH[health.status]}</span></div>
    <p id="time" data-live>As of <time datetime="${time}">${utc(time, true)}</time></p>
    <label id="pausing" hidden><input type="checkbox" id="pause"> Pause</label>
  </header>
  <div id="lost" role="alert"></div>
  <main>
    <div id="overview" data-live>${renderFindings(health)}${renderTotals(status)}</div>
    <div class="controls">
      <nav aria-label="Span of the timelines">${links}</nav>
      <ul class="legend" aria-label="Key to the timelines">
        ${Object.entries(LEGEND).map(([kind, name]) => html`<li class="${kind}">${name}</li>`)}
      </ul>
    </div>
    <div id="resources" data-live>${resources.map(renderResource)}</div>
  </main>
  <footer>
    <p id="about" data-live>QRMI ${version}, up for ${uptime}</p>
    <p><a href="status.json?span=${span}">JSON</a> · <a href="metrics">Metrics</a> · <a href="health">Health</a></p>
  </footer>
</body>
</html>
`.text;
}

/** A resource's own trouble is shown with the resource. */
function renderFindings({ problems, warnings }: Health): Html[] {
  const render = (kind: string, { message }: Finding): Html => html`<p class="reason ${kind}">${message}</p>`;
  return [
    ...problems.map((each) => render("failing", each)),
    ...warnings.filter(({ resource }) => !resource).map((each) => render("degraded", each)),
  ];
}

function renderTotals({ resources }: Status): Html {
  const sum = (count: (resource: Status["resources"][number]) => number): string =>
    grouped(resources.reduce((total, each) => total + count(each), 0));
  const totals: [title: string, count: string, of?: string][] = [
    ["Resources available", sum(({ state }) => +(state !== "unavailable" && state !== "drained")), sum(() => 1)],
    ["Lanes busy", sum(({ lanes }) => lanes.busy.length), sum(({ lanes }) => lanes.total)],
    ["Lanes held but idle", sum(({ lanes }) => lanes.held_idle.length)],
    ["Tasks waiting", sum(({ queue }) => queue.tasks)],
  ];
  const items = totals.map(
    ([title, count, of]) => html`<div><dt>${title}</dt><dd>${count}${of && html` <small>of ${of}</small>`}</dd></div>`,
  );
  return html`<dl class="totals">${items}</dl>`;
}

import type { Span, TimelineRow, TimelineView } from "../timeline.js";
import { percent, range } from "./figures.js";
import { type Html, html } from "./html.js";

const HEIGHT = 100;
/** So that a task of a few seconds still shows in a step of an hour. */
const MIN_BAR = 6;

/** Evenly spaced, from the start of the span to its end. */
const TICKS: Record<Span, readonly string[]> = {
  hour: ["1 h ago", "45 min", "30 min", "15 min", "now"],
  day: ["24 h ago", "18 h", "12 h", "6 h", "now"],
  week: ["7 d ago", "6 d", "5 d", "4 d", "3 d", "2 d", "1 d", "now"],
};

export function renderTimeline({ span, busy, held_idle, rows }: TimelineView): Html {
  const shares = html`<b>${percent(busy ?? 0)}</b> busy, <b>${percent(held_idle ?? 0)}</b> held but idle`;
  return html`<div class="part timeline">
    <h3>Use in the last ${span} <span class="gist">${busy !== null && shares}</span></h3>
    <div class="rows">
      ${rows.map(renderRow)}
      <div class="ticks" aria-hidden="true">${TICKS[span].map((tick) => html`<span><span>${tick}</span></span>`)}</div>
    </div>
  </div>`;
}

function renderRow({ first_lane: first, last_lane: last, busy, held_idle: idle }: TimelineRow): Html {
  const name = `${first === last ? "Lane" : "Lanes"} ${range(first, last)}`;
  const bar = (share: number | null | undefined): number => (share ? Math.max(Math.round(share * HEIGHT), MIN_BAR) : 0);
  const heights = {
    watched: busy.map((share) => (share === null ? 0 : HEIGHT)),
    "held-idle": busy.map((share, at) => Math.min(bar(share) + bar(idle[at]), HEIGHT)),
    busy: busy.map(bar),
  };
  const words = `${name}: ${mean(busy)} busy, ${mean(idle)} held but idle`;
  return html`<span aria-hidden="true">${name}</span>
    <svg role="img" viewBox="0 0 ${busy.length} ${HEIGHT}" preserveAspectRatio="none">
      <title>${words}</title>
      ${Object.entries(heights).map(([kind, each]) => html`<path class="${kind}" d="${skyline(each)}"/>`)}
    </svg>`;
}

/** The outline of bars that are one unit wide. */
function skyline(heights: readonly number[]): string {
  const corners = heights.map((height, at) => (height === (heights[at - 1] ?? 0) ? "" : `H${at}V${HEIGHT - height}`));
  return `M0 ${HEIGHT}${corners.join("")}H${heights.length}V${HEIGHT}Z`;
}

function mean(shares: readonly (number | null)[]): string {
  const known = shares.filter((share) => share !== null);
  return percent(known.reduce((sum, share) => sum + share, 0) / Math.max(known.length, 1));
}

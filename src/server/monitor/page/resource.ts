import { MODES } from "../../../core/lease.js";
import type { Queue, ResourceStatus, Status, Use } from "../status.js";
import { renderCalibration } from "./calibration.js";
import { renderTimeline } from "./chart.js";
import { counted, duration, grouped, range } from "./figures.js";
import { type Html, html } from "./html.js";

const MAX_LANES_SHOWN = 8;

export function renderResource(resource: Status["resources"][number]): Html {
  const { name, type, qubits, simulated, state, reason, queue, timeline, calibration } = resource;
  const facts = [type, qubits !== null && counted(qubits, "qubit"), simulated && type !== "simulator" && "simulated"];
  return html`<section class="resource" id="resource-${name}" aria-labelledby="name-${name}">
    <div class="heading">
      <h2 id="name-${name}">${name}</h2>
      <span class="state ${state}">${state}</span>
      <span class="facts">${facts.filter(Boolean).join(" · ")}</span>
    </div>
    ${reason && html`<p class="reason ${state}">${reason}</p>`}
    <div class="parts">
      ${renderTimeline(timeline)}
      ${renderLanes(resource)}
      ${renderQueue(queue)}
      ${calibration && renderCalibration(calibration)}
    </div>
  </section>`;
}

function renderLanes({ lanes: { total, busy, held_idle }, leases, locks }: ResourceStatus): Html {
  const used = [...busy, ...held_idle];
  const tiles = used.slice(0, MAX_LANES_SHOWN).map((use, at) => renderLane(at + 1, use));
  const free = html`<li class="free"><span class="number">${range(used.length + 1, total)}</span> Free</li>`;
  const holders = MODES.flatMap((mode) => (leases.held[mode] > 0 ? `${grouped(leases.held[mode])} ${mode}` : []));
  const notes = [
    used.length > tiles.length && `${counted(used.length - tiles.length, "more lane")} in use.`,
    holders.length > 0 && `Leases held: ${holders.join(", ")}.`,
    locks.held > 0 && "Locked by one lease.",
    locks.waiting > 0 && `${counted(locks.waiting, "lock")} waiting.`,
  ].filter(Boolean);
  const idle = held_idle.length > 0 && html`, <b>${held_idle.length}</b> held but idle`;
  return html`<div class="part">
    <h3>Lanes <span class="gist"><b>${busy.length}</b> of ${total} busy${idle}</span></h3>
    <ol class="lanes">${tiles}${total > used.length && free}</ol>
    ${notes.length > 0 && html`<p class="note">${notes.join(" ")}</p>`}
  </div>`;
}

function renderLane(number: number, use: Use): Html {
  const { program, started, mode, seconds } = use;
  const [kind, what, time] = program
    ? ["busy", `${started ? "Running" : "Starting"} ${program}`, duration(seconds)]
    : ["held-idle", "Held but idle", `granted ${duration(seconds)} ago`];
  return html`<li class="${kind}">
    <span class="number">${number}</span>
    <div><span class="what">${what}</span> <span class="details">${mode}, ${time}</span>${renderWho(use)}</div>
  </li>`;
}

function renderQueue({ tasks, leases, first, slurm_pending_lanes: pending }: Queue): Html {
  const gist = [tasks > 0 && counted(tasks, "task"), leases > 0 && counted(leases, "lease")].filter(Boolean);
  const rows = first.map(
    (use) => html`<tr>
      <td>${use.program ? `Task: ${use.program}` : "Lease"}${renderWho(use)}</td>
      <td>${use.mode}</td>
      <td>${duration(use.seconds)}</td>
    </tr>`,
  );
  const table = html`<table class="queue">
    <thead><tr><th scope="col">Waiting</th><th scope="col">Mode</th><th scope="col">For</th></tr></thead>
    <tbody>${rows}</tbody>
  </table>`;
  const unlisted = tasks + leases - first.length;
  const notes = [
    first.length === 0 && !pending && "Nothing waits.",
    unlisted > 0 && `And ${grouped(unlisted)} more.`,
    pending && `Jobs that wait in Slurm ask for ${counted(pending, "lane")}.`,
  ].filter(Boolean);
  return html`<div class="part">
    <h3>Queue <span class="gist">${gist.length > 0 && html`<b>${gist.join(", ")}</b>`}</span></h3>
    ${first.length > 0 && table}
    ${notes.length > 0 && html`<p class="note">${notes.join(" ")}</p>`}
  </div>`;
}

function renderWho({ user, job, account }: Use): Html | undefined {
  if (user === undefined) return undefined;
  const others = [job && html`, job <bdi>${job}</bdi>`, account && html`, account <bdi>${account}</bdi>`];
  return html` <span class="who"><bdi>${user}</bdi>${others}</span>`;
}

import { FIGURES, type Figure, type Spread } from "../../../core/calibration.js";
import type { CalibrationStatus } from "../status.js";
import { duration, threeDigits, utc } from "./figures.js";
import { type Html, html } from "./html.js";

const SHOWN: Record<Figure, { readonly title: string; readonly unit: string; readonly factor: number }> = {
  t1: { title: "T1", unit: "µs", factor: 1 },
  t2: { title: "T2", unit: "µs", factor: 1 },
  one_qubit_error: { title: "1-qubit error", unit: "%", factor: 100 },
  two_qubit_error: { title: "2-qubit error", unit: "%", factor: 100 },
  readout_error: { title: "Readout error", unit: "%", factor: 100 },
};

export function renderCalibration(calibration: CalibrationStatus): Html {
  const { time, age_seconds: age } = calibration;
  const rows = FIGURES.flatMap((figure) => (calibration[figure] ? renderRow(figure, calibration[figure]) : []));
  const when = time && html`<b>${duration(age ?? 0)}</b> ago, <time datetime="${time}">${utc(time)}</time>`;
  const table = html`<table class="figures">
    <thead><tr>${["Figure", "Median", "Middle half", "Range"].map((title) => html`<th scope="col">${title}</th>`)}</tr></thead>
    <tbody>${rows}</tbody>
  </table>`;
  return html`<div class="part calibration">
    <h3>Calibration <span class="gist">${when ?? "of no known time"}</span></h3>
    ${rows.length > 0 && table}
  </div>`;
}

function renderRow(figure: Figure, { min, lower_quartile, median, upper_quartile, max }: Spread): Html {
  const { title, unit, factor } = SHOWN[figure];
  const shown = (value: number): string => threeDigits(value * factor);
  return html`<tr>
    <th scope="row">${title}</th>
    <td><b>${shown(median)}</b>&nbsp;${unit}</td>
    <td>${shown(lower_quartile)}–${shown(upper_quartile)}</td>
    <td>${shown(min)}–${shown(max)}</td>
  </tr>`;
}

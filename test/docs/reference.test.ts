/** The manual's reference of the config file and of variables leaves nothing out. */
import { expect, test } from "vitest";
import { BACKEND_TYPES } from "../../src/backends/types.js";
import { PAGES, textOf } from "./pages.js";
import { sourcesIn } from "./sources.js";

const PAGE_OF = { simulator: "simulator.md", direct: "ibm.md", qiskit: "ibm.md", pasqal: "pasqal.md", iqm: "iqm.md" };

test.each(Object.entries(BACKEND_TYPES))("the type %s has its names and keys there", (type, { aliases, settings }) => {
  const text = textOf("config.md") + textOf(PAGE_OF[type.split("-")[0]]);
  // Each secret has a form in a file, which the manual says once.
  const keys = Object.keys(settings.shape).filter((key, _, all) => !all.some((each) => key === `${each}_file`));
  expect([type, ...(aliases ?? []), ...keys].filter((word) => !text.includes(`\`${word}\``))).toEqual([]);
});

test("every variable that a user may set is there", () => {
  const manual = PAGES.map(textOf).join("");
  const names = new Set(sourcesIn("src", "qrun", "bindings/python/src").match(/\bQRMI_[A-Z0-9_]*[A-Z]\b/g));
  const betweenOurPrograms = /^QRMI_(HOOK_|LENT_|STEP_|PLACED$|CLIENT_PYTHON$)/;
  expect(names.size).toBeGreaterThan(40);
  expect([...names].filter((name) => !betweenOurPrograms.test(name) && !manual.includes(name))).toEqual([]);
});

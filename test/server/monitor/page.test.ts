import { execFileSync } from "node:child_process";
import { type Browser, chromium } from "playwright-core";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { harmless } from "../../../src/core/harmless.js";
import { AWKWARD } from "../../fuzz/awkward.js";
import { caller } from "../../support/broker.js";
import { sampler } from "../../support/payloads.js";
import { Site } from "../../support/site.js";
import { get, lacks } from "./scrape.js";
import { PROPERTIES, WatchedRig } from "./watched-rig.js";

describe.skipIf(lacks("chromium"))("in a browser", () => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await chromium.launch({
      executablePath: execFileSync("which", ["chromium"], { encoding: "utf8" }).trim(),
      args: ["--disable-gpu", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
    });
  });
  afterAll(() => browser?.close());

  /** `soon` moves the page's clock on to its next refresh. */
  async function visit(url: string) {
    const page = await browser.newPage();
    onTestFinished(() => page.close());
    page.setDefaultTimeout(100_000);
    const [errors, origins] = [[], new Set()];
    page.on("console", (message) => errors.push(message.text()));
    page.on("pageerror", (error) => errors.push(error.message));
    page.on("request", (request) => origins.add(`${new URL(request.url()).origin}/`));
    await page.clock.install();
    await page.goto(url);
    const texts = async (selector: string) =>
      (await page.locator(selector).allInnerTexts()).map((text) => text.replace(/\s+/g, " ").trim());
    const soon = (selector: string) => {
      const skipped = page.clock.runFor(2000);
      return expect.poll(() => skipped.then(() => texts(selector)), { timeout: 100_000, interval: 200 });
    };
    return { page, errors, origins, texts, soon };
  }

  test("it shows lanes, queue, timeline and calibration, legibly in both schemes and at a phone's width", async () => {
    const rig = new WatchedRig({ a: 3, [`b${"_long".repeat(12)}`]: 40 });
    rig.backend.target = async () => ({ configuration: {}, properties: PROPERTIES });
    await rig.watch();
    rig.request("resting", "shared");
    rig.request("working", "shared");
    await rig.pass(600);
    await rig.submit("running", "working");
    await rig.submit("queued", "working", { program: "estimator" });
    await rig.pass(570);
    rig.request("next", "exclusive");
    await rig.pass(30);
    rig.broker.drain({
      id: [...rig.broker.resources.byName.keys()][1],
      reason: "new cables",
      admin: "root",
      since: 0,
      isReserved: false,
    });
    const { page, errors, origins, texts } = await visit(rig.monitor.url);

    expect(await texts(".totals dd")).toEqual(["1 of 2", "1 of 43", "1", "1"]);
    expect(await texts(".reason")).toEqual(["Drained by an admin: new cables"]);
    expect(await texts("#resource-a .heading")).toEqual(["a Busy scripted · 1 qubit"]);
    expect(await texts("#resource-a h3")).toEqual([
      "Use in the last hour 17% busy, 50% held but idle",
      "Lanes 1 of 3 busy, 1 held but idle",
      "Queue 1 task, 1 lease",
      "Calibration 3 h 20 min ago, 2026-03-02 09:00 UTC",
    ]);
    expect(await texts("#resource-a .lanes li")).toEqual([
      "1 Running sampler shared, 10 min",
      "2 Held but idle shared, granted 20 min ago",
      "3 Free",
    ]);
    expect(await texts("#resource-a .queue tbody tr")).toEqual([
      "Task: estimator shared 10 min",
      "Lease exclusive 30 s",
    ]);
    expect(await texts("#resource-a .figures tbody tr")).toEqual([
      "T1 300 µs 200–400 100–500",
      "T2 150 µs 100–200 50–250",
      "1-qubit error 0.03 % 0.02–0.04 0.01–0.05",
      "2-qubit error 0.5 % 0.35–25.4 0.2–100",
      "Readout error 3 % 2–4 1–5",
    ]);
    const lane = page.getByRole("img", { name: "Lane 1: 50% busy, 50% held but idle" });
    const kindsAt = (minutes: number[]) =>
      lane.evaluate(
        (svg, xs) =>
          xs.map((x) => [...svg.children].findLast((each) => each.isPointInFill?.({ x, y: 50 }))?.classList[0]),
        minutes,
      );
    expect(await kindsAt([39.5, 40.5, 49.5, 50.5, 59.5])).toEqual([
      undefined,
      "held-idle",
      "held-idle",
      "busy",
      "busy",
    ]);
    expect(await page.getByRole("img", { name: "Lanes 8–40: 0% busy" }).count()).toBe(1);

    await page.getByRole("link", { name: "week" }).click();
    await page.getByRole("heading", { name: "Use in the last week 17% busy" }).waitFor();
    expect(await texts("[aria-current=page]")).toEqual(["Week"]);
    await page.setViewportSize({ width: 320, height: 640 });
    const backgrounds = new Set();
    for (const colorScheme of ["light", "dark"] as const) {
      await page.emulateMedia({ colorScheme });
      const { background, width, contrast } = await page.evaluate(measure);
      backgrounds.add(background);
      expect(width).toBe(320);
      expect(contrast).toBeGreaterThanOrEqual(4.5);
    }
    expect(backgrounds.size).toBe(2);
    expect([errors, [...origins]]).toEqual([[], [rig.monitor.url]]);
  });

  test("users' and admins' text stays text", async () => {
    const rig = await new WatchedRig({ a: 1 }).watch({ showsNames: true });
    const text = AWKWARD.join("|");
    const who = { ...caller("holder"), user: { ...caller("holder").user, name: text } };
    const wish = { mode: "shared", resources: ["a"], label: "", outsideJob: text, outsideAccount: text };
    rig.broker.leases.request(who, "lease", wish);
    rig.broker.drain({ id: "a", reason: text, admin: text, since: 0, isReserved: false });
    const { page, errors, soon } = await visit(rig.monitor.url);
    await rig.pass(1);
    await soon(".details").toEqual(["shared, granted 1 s ago"]);
    const shown = harmless(text);
    expect(await page.locator("bdi").allTextContents()).toEqual([shown, shown, shown]);
    expect(await page.locator(".reason").textContent()).toBe(`Drained by ${shown}: ${shown}`);
    expect([await page.title(), await page.locator("main script, main img").count(), errors]).toEqual([
      "QRMI status",
      0,
      [],
    ]);
    expect((await rig.resource()).lanes.held_idle).toMatchObject([{ user: text, job: text, account: text }]);
  });

  test("it follows a real service, shows nothing of a task, can be paused, and says when the service is lost", async () => {
    const site = await new Site().serve("name=sim type=simulator", "--http", "0");
    const [url] = await site.service.printed(/http:\S+/);
    const { page, errors, origins, texts, soon } = await visit(url);
    expect(await texts("#health, .lanes li, [role=alert]")).toEqual(["Healthy", "", "1 Free"]);
    const lease = await site.connect().acquire("sim", { mode: "exclusive" });
    const payload = { ...sampler("PLANTED"), source: { name: "PLANTED", form: "json", sha256: "a".repeat(64) } };
    const { id } = await site.connect().submit(payload, { key: "PLANTED" });
    await soon(".lanes .what, .queue tbody td:first-child").toEqual(["Held but idle", "Task: sampler"]);
    const bodies = await Promise.all(["/status.json", "/metrics", "/health"].map((path) => get(url, path)));
    for (const content of [await page.content(), ...bodies.map(({ body }) => body)])
      for (const secret of ["PLANTED", id, lease.token]) expect(content).not.toContain(secret);
    expect([errors, [...origins]]).toEqual([[], [url]]);

    await page.getByLabel("Pause").check();
    // A refresh that is under way ends first.
    await page.evaluate("fetch('.').then((reply) => reply.text())");
    const fetches = await page.evaluateHandle(() => {
      const [calls, real] = [[], globalThis.fetch];
      globalThis.fetch = (...args) => calls.push(args[0]) && real(...args);
      return calls;
    });
    await page.clock.runFor(6000);
    expect(await fetches.jsonValue()).toEqual([]);
    await page.getByLabel("Pause").uncheck();

    expect(await site.service.kill("SIGTERM")).toMatchObject({ code: 0 });
    await soon("[role=alert]").toEqual([expect.stringContaining("The service does not answer")]);
    expect(await page.locator("#health").isVisible()).toBe(false);
    await site.serve("name=renamed type=simulator", "--http", new URL(url).port);
    await soon("[role=alert], h2").toEqual(["", "renamed"]);
  });
});

/** Runs in the page. The contrast is WCAG's, for the text that has the least. */
function measure() {
  const pixel = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  const luminance = (colours: string[]) => {
    for (const fillStyle of colours) Object.assign(pixel, { fillStyle }).fillRect(0, 0, 1, 1);
    const [red, green, blue] = [...pixel.getImageData(0, 0, 1, 1).data].map(
      (each) => ((each / 255 + 0.055) / 1.055) ** 2.4,
    );
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05;
  };
  const behind = (element) =>
    element ? [...behind(element.parentElement), getComputedStyle(element).backgroundColor] : [];
  const written = [...document.querySelectorAll("body *")].filter((each) => each.textContent.trim());
  const ratios = written.map((each) => luminance([getComputedStyle(each).color]) / luminance(behind(each)));
  return {
    background: getComputedStyle(document.body).backgroundColor,
    width: document.documentElement.scrollWidth,
    contrast: Math.min(...ratios.map((ratio) => Math.max(ratio, 1 / ratio))),
  };
}

/** Runs in the browser: fetches the page again and again, and puts in the parts that have changed. */

// TypeScript's own types of the DOM would apply to the whole service, so these are the few that this file uses.
interface Element {
  readonly id: string;
  readonly classList: { toggle(name: string, isOn: boolean): void };
  innerHTML: string;
  textContent: string;
  hidden: boolean;
  checked?: boolean;
}
interface Document {
  readonly body: Element;
  readonly hidden: boolean;
  getElementById(id: string): Element | null;
  querySelectorAll(selector: string): Iterable<Element>;
}
declare const document: Document;
declare const location: { readonly href: string };
declare const DOMParser: new () => { parseFromString(text: string, type: "text/html"): Document };

const PERIOD_MS = 2000;
const PATIENCE_MS = 8000;
const LOST = "The service does not answer, so what you see is out of date. This page keeps trying.";

async function update(): Promise<void> {
  const reply = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  for (const shown of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(shown.id);
    // An error's page has none, nor has a proxy's log-in.
    if (!fresh) throw new Error(`HTTP ${reply.status}`);
    if (fresh.innerHTML !== shown.innerHTML) shown.innerHTML = fresh.innerHTML;
  }
}

function showLost(isLost: boolean): void {
  const [banner, text] = [document.getElementById("lost"), isLost ? LOST : ""];
  // A screen reader would say it again at each change.
  if (banner && banner.textContent !== text) banner.textContent = text;
  document.body.classList.toggle("lost", isLost);
}

async function keepUp(): Promise<void> {
  if (!document.hidden && !document.getElementById("pause")?.checked) {
    await update().then(
      () => showLost(false),
      () => showLost(true),
    );
  }
  setTimeout(keepUp, PERIOD_MS);
}

for (const control of document.querySelectorAll("#pausing")) control.hidden = false;
setTimeout(keepUp, PERIOD_MS);

export {};

// Pages are whole without this script. It keeps them up to date, and adds zooming by dragging.

const REFRESH_MS = 2000;
const PATIENCE_MS = 20000;
const LEAST_DRAG_PX = 8;
const FOCUSABLE = "a, button, input, select, textarea, [tabindex]";

const liveButton = document.getElementById("live");
const served = new Map(); // each live region's HTML, as the server last sent it
let paused = false;
let pointerIsDown = false;

function show(state) {
  if (liveButton.dataset.state === state) return;
  liveButton.dataset.state = liveButton.firstElementChild.textContent = state;
}

function isInUse(region) {
  const selection = getSelection();
  return (
    pointerIsDown ||
    region.dataset.edited ||
    (!selection.isCollapsed && selection.containsNode(region, true))
  );
}

function replace(region, fresh) {
  const focused = [...region.querySelectorAll(FOCUSABLE)].indexOf(document.activeElement);
  const href = document.activeElement.getAttribute("href");
  const scrolled = region.querySelector(".scrolls")?.scrollTop;
  region.replaceChildren(...fresh.childNodes);
  region.querySelector(".scrolls")?.scrollTo(0, scrolled ?? 0);
  if (focused < 0) return;
  const candidates = [...region.querySelectorAll(FOCUSABLE)];
  const same = href && candidates.find((element) => element.getAttribute("href") === href);
  (same || candidates[focused])?.focus({ preventScroll: true });
}

async function refresh() {
  const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.redirected) return location.assign(response.url); // the session has ended
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const fresh of page.querySelectorAll("[data-live]")) {
    const region = document.getElementById(fresh.id);
    if (region && !paused && served.get(fresh.id) !== fresh.innerHTML && !isInUse(region)) {
      served.set(fresh.id, fresh.innerHTML);
      replace(region, fresh);
    }
  }
}

async function keepFresh() {
  if (!paused && !document.hidden) {
    const state = await refresh().then(() => "Live", () => "No connection");
    if (!paused) show(state);
  }
  setTimeout(keepFresh, REFRESH_MS);
}

function dragToZoom(start) {
  const charts = start.target.closest(".zoomable");
  if (!charts || start.button !== 0) return;
  const plot = charts.querySelector(".chart > svg").getBoundingClientRect();
  const inside = (event) => Math.min(Math.max(event.clientX, plot.left), plot.right);
  const edges = (event) => [inside(start), inside(event)].sort((a, b) => a - b);
  const band = charts.appendChild(document.createElement("div"));
  const drag = new AbortController();
  const during = (type, listener) => addEventListener(type, listener, { signal: drag.signal });
  band.className = "band";
  drag.signal.addEventListener("abort", () => band.remove());
  during("pointercancel", () => drag.abort());
  during("pointermove", (event) => {
    const [left, right] = edges(event);
    band.style.left = `${left - charts.getBoundingClientRect().left}px`;
    band.style.width = `${right - left}px`;
  });
  during("pointerup", (event) => {
    drag.abort();
    const [left, right] = edges(event);
    if (right - left < LEAST_DRAG_PX) return;
    const { sensor, fromMs, toMs } = charts.dataset;
    const at = (x) => (+fromMs + ((toMs - fromMs) * (x - plot.left)) / plot.width).toFixed(3);
    location.search = new URLSearchParams({ sensor, from_ms: at(left), to_ms: at(right) });
  });
}

// A page that shows a refused form has the form's address, which cannot be asked for again.
if (liveButton && !document.querySelector(".refusal")) {
  for (const region of document.querySelectorAll("[data-live]")) {
    served.set(region.id, region.innerHTML);
    region.addEventListener("input", () => (region.dataset.edited = "yes"));
  }
  liveButton.hidden = false;
  liveButton.addEventListener("click", () => show((paused = !paused) ? "Paused" : "Live"));
  show("Live");
  setTimeout(keepFresh, REFRESH_MS);
}
for (const type of ["pointerdown", "pointerup", "pointercancel", "contextmenu"]) {
  addEventListener(type, () => (pointerIsDown = type === "pointerdown"));
}
addEventListener("pointerdown", dragToZoom);

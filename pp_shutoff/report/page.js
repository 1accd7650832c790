const byId = (id) => document.getElementById(id);
const map = byId("map"), tip = byId("tip"), chooser = byId("period");
const view = map.viewBox.baseVal, whole = map.getAttribute("viewBox");
const STATES = { grid: "live from a substation", island: "live in a local island", dead: "dead" };
const inPeriod = (list) => list.split(" ")[chooser ? chooser.selectedIndex : 0];
let grip = null;

const pointOf = (event) =>
  new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
const keepMarkerSize = () => map.style.setProperty("--mark", 1 / map.getScreenCTM().a);

function zoom(factor, at = { x: view.x + view.width / 2, y: view.y + view.height / 2 }) {
  if (view.width * factor < 0.5 || view.width * factor > 5000) return;
  view.x = at.x + (view.x - at.x) * factor;
  view.y = at.y + (view.y - at.y) * factor;
  view.width *= factor;
  view.height *= factor;
  keepMarkerSize();
}

function showTip(event) {
  const data = event.target.closest("[data-tip]")?.dataset;
  tip.hidden = !data;
  if (!data) return;
  const figures = data.states ? `, ${STATES[inPeriod(data.states)]}, risk ${inPeriod(data.risks)}` : "";
  tip.textContent = data.tip + figures;
  tip.style.left = `${Math.min(event.clientX + 12, innerWidth - tip.offsetWidth - 20)}px`;
  tip.style.top = `${event.clientY + 14}px`;
}

function showPeriod(period) {
  chooser.selectedIndex = Math.max(0, Math.min(period, chooser.length - 1));
  for (const part of document.querySelectorAll("[data-period]")) {
    part.toggleAttribute("hidden", Number(part.dataset.period) !== chooser.selectedIndex);
  }
  for (const line of map.querySelectorAll(".line")) {
    line.setAttribute("class", `line ${inPeriod(line.dataset.states)}`);
    line.setAttribute("stroke-width", inPeriod(line.dataset.widths));
  }
}

map.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(event.deltaY > 0 ? 1.25 : 0.8, pointOf(event));
}, { passive: false });
map.onpointerdown = (event) => { grip = pointOf(event); };
map.onpointerup = map.onpointerleave = () => { grip = null; tip.hidden = true; };
map.onpointermove = (event) => {
  if (!grip) return showTip(event);
  const point = pointOf(event);
  view.x += grip.x - point.x;
  view.y += grip.y - point.y;
};
byId("zoom-in").onclick = () => zoom(0.6);
byId("zoom-out").onclick = () => zoom(1 / 0.6);
byId("zoom-reset").onclick = () => { map.setAttribute("viewBox", whole); keepMarkerSize(); };
onresize = keepMarkerSize;
keepMarkerSize();
if (chooser) {
  chooser.onchange = () => showPeriod(chooser.selectedIndex);
  byId("earlier").onclick = () => showPeriod(chooser.selectedIndex - 1);
  byId("later").onclick = () => showPeriod(chooser.selectedIndex + 1);
  showPeriod(chooser.selectedIndex);
}

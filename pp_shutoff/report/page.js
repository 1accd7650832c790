const byId = (id) => document.getElementById(id);
const map = byId("map"), tip = byId("tip"), ring = byId("ring"), bar = byId("scale-bar");
const chooser = byId("period"), view = map.viewBox.baseVal, whole = map.getAttribute("viewBox");
const wholeWidth = view.width, shape = view.height / view.width;
const STATES = { grid: "live from a substation", island: "live in a local island", dead: "dead" };
const LABEL_SIDES = [[8, -6, "start"], [8, 16, "start"], [-8, -6, "end"], [-8, 16, "end"]];
const period = () => (chooser ? chooser.selectedIndex : 0);
const inPeriod = (list) => list.split(" ")[period()];
const ofPeriod = (selector) => map.querySelectorAll(`[data-period="${period()}"] ${selector}`);
const onMap = (x, y) => new DOMPoint(x, y).matrixTransform(map.getScreenCTM().inverse());
const pointOf = (event) => onMap(event.clientX, event.clientY);
let grip = null, cameFrom = null;

// Marks, numbers and the scale bar keep their size on the screen at any zoom.
function redraw() {
  const pixels = map.getScreenCTM()?.a;
  if (!pixels) return;
  map.style.setProperty("--mark", 1 / pixels);
  map.classList.toggle("zoomed", view.width < wholeWidth);
  placeNumbers(pixels);
  if (bar) placeScaleBar(pixels);
}

function placeNumbers(pixels) {
  const taken = [], frame = map.getBoundingClientRect(), right = onMap(frame.right, 0).x * pixels;
  for (const step of ofPeriod(".step")) {
    const text = step.querySelector("text"), { e, f } = step.transform.baseVal[0].matrix;
    const width = 7 * text.textContent.length + 2;
    const boxOf = ([x, y, side]) => [e * pixels + x - (side === "end") * width, f * pixels + y, width];
    const isFree = ([x, y]) => x + width < right && taken.every(([a, b, w]) => x > a + w || a > x + width || Math.abs(y - b) > 12);
    const side = LABEL_SIDES.find((side) => isFree(boxOf(side)));
    text.toggleAttribute("hidden", !side);
    if (!side) continue;
    taken.push(boxOf(side));
    ["x", "y", "text-anchor"].forEach((name, n) => text.setAttribute(name, side[n]));
  }
}

function placeScaleBar(pixels) {
  const most = (130 / pixels) * bar.dataset.km, power = 10 ** Math.floor(Math.log10(most));
  const km = [5, 2, 1].map((n) => n * power).find((n) => n <= most), tick = 5 / pixels;
  const frame = map.getBoundingClientRect(), corner = onMap(frame.left + 12, frame.bottom - 10);
  bar.setAttribute("transform", `translate(${corner.x},${corner.y})`);
  bar.firstChild.setAttribute("d", `M0,${-tick}V0H${km / bar.dataset.km}V${-tick}`);
  const length = km < 1 ? `${+(1000 * km).toPrecision(1)} m` : `${km} km`;
  bar.querySelector("text").textContent = bar.dataset.about + length;
}

function zoom(factor, at = { x: view.x + view.width / 2, y: view.y + view.height / 2 }) {
  if (view.width * factor < 0.5 || view.width * factor > 5000) return;
  view.x = at.x + (view.x - at.x) * factor;
  view.y = at.y + (view.y - at.y) * factor;
  view.width *= factor;
  view.height *= factor;
  redraw();
}

function lookAt(points) {
  const [xs, ys] = ["x", "y"].map((axis) => points.map((point) => point[axis]).sort((a, b) => a - b));
  const width = Math.max(1.3 * (xs.at(-1) - xs[0]), (1.3 * (ys.at(-1) - ys[0])) / shape, wholeWidth / 6);
  const x = (xs[0] + xs.at(-1) - width) / 2, y = (ys[0] + ys.at(-1) - width * shape) / 2;
  map.setAttribute("viewBox", `${x} ${y} ${width} ${width * shape}`);
  redraw();
}

function unmark() {
  ring.setAttribute("hidden", "");
  for (const line of map.querySelectorAll(".chosen")) line.classList.remove("chosen");
}

function show(button) {
  unmark();
  if (button.dataset.at) {
    const [x, y] = button.dataset.at.split(",").map(Number), row = button.closest("tr");
    const said = [".is-action", ".is-device"].map((cell) => row.querySelector(cell).textContent);
    ring.setAttribute("transform", `translate(${x},${y})`);
    ring.querySelector("text").textContent = `${button.textContent}: ${said.join(" ")}`;
    ring.removeAttribute("hidden");
    lookAt([{ x, y }]);
  } else {
    const { area } = button.dataset;
    const lines = [...map.querySelectorAll(".line")].filter((line) => inPeriod(line.dataset.areas) === area);
    for (const line of lines) line.classList.add("chosen");
    lookAt([...lines, ...ofPeriod(`[data-anchor="${area}"]`)].flatMap((part) => [...part.points]));
  }
  cameFrom = button;
  byId("back").hidden = false;
  map.parentNode.scrollIntoView();
}

function showTip(event) {
  const data = event.target.closest("[data-tip]")?.dataset;
  tip.hidden = !data;
  if (!data) return;
  const figures = data.states ? `, ${STATES[inPeriod(data.states)]}, risk ${inPeriod(data.risks)}` : "";
  tip.textContent = data.tip + figures;
  tip.style.left = `${Math.max(0, Math.min(event.clientX + 12, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${event.clientY + 14}px`;
}

function showPeriod(number) {
  chooser.selectedIndex = Math.max(0, Math.min(number, chooser.length - 1));
  for (const part of document.querySelectorAll("[data-period]")) {
    part.toggleAttribute("hidden", Number(part.dataset.period) !== period());
  }
  for (const line of map.querySelectorAll(".line")) {
    line.setAttribute("class", `line ${inPeriod(line.dataset.states)}`);
    line.setAttribute("stroke-width", inPeriod(line.dataset.widths));
  }
  unmark();
  redraw();
}

map.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(event.deltaY > 0 ? 1.25 : 0.8, pointOf(event));
}, { passive: false });
map.onpointerdown = (event) => { grip = pointOf(event); };
map.onpointerup = map.onpointercancel = map.onpointerleave = () => { grip = null; tip.hidden = true; };
map.onclick = showTip;
map.onpointermove = (event) => {
  if (!grip) return showTip(event);
  const point = pointOf(event);
  view.x += grip.x - point.x;
  view.y += grip.y - point.y;
  if (bar) placeScaleBar(map.getScreenCTM().a);
};
document.onclick = (event) => { if (event.target.matches("button.show")) show(event.target); };
byId("zoom-in").onclick = () => zoom(0.6);
byId("zoom-out").onclick = () => zoom(1 / 0.6);
byId("zoom-reset").onclick = () => { map.setAttribute("viewBox", whole); unmark(); redraw(); };
byId("back").onclick = () => { cameFrom.scrollIntoView({ block: "center" }); cameFrom.focus(); };
byId("print-orders").onclick = () => { document.body.classList.add("only-orders"); print(); };
onafterprint = () => document.body.classList.remove("only-orders");
matchMedia("print").onchange = onresize = redraw;
redraw();
if (chooser) {
  chooser.onchange = () => showPeriod(period());
  byId("earlier").onclick = () => showPeriod(period() - 1);
  byId("later").onclick = () => showPeriod(period() + 1);
  showPeriod(period());
  // After Back or a reload, a browser puts the selector back only once this script has run.
  onpageshow = () => setTimeout(() => showPeriod(period()));
}

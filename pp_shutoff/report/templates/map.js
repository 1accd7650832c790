// Moving, zooming and marking the map, by mouse, finger and keyboard.
const map = byId("map"), tip = byId("tip"), rings = byId("rings"), scaleBar = byId("scale-bar");
const view = map.viewBox.baseVal, whole = DOMRect.fromRect(view);
const drawn = all("#lines polyline").map((node) => ({ node, line: lines[node.dataset.row], points: [...node.points].map(({ x, y }) => [x, y]) }));
const NARROWEST = 0.5, LONGEST_TAG = 28, REACH = { mouse: 10, pen: 14, touch: 24 }, DRAG = 6;
const TAG_SIDES = [[1, -1], [1, 1], [-1, -1], [-1, 1], [1, -2.6], [1, 2.6], [-1, -2.6], [-1, 2.6]];
const pixels = () => map.getScreenCTM().a;
const onMap = (x, y) => new DOMPoint(x, y).matrixTransform(map.getScreenCTM().inverse());
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
const middleOf = ({ x, y, width, height }) => ({ x: x + width / 2, y: y + height / 2 });

// No view is wider than the whole net, or has its middle outside it.
function setView({ x, y }, width, height) {
  const frame = map.getBoundingClientRect(), fit = (w, h) => Math.min(frame.width / w, frame.height / h);
  const isZoomed = fit(width, height) > 1.001 * fit(whole.width, whole.height);
  const box = isZoomed ? { x: clamp(x, whole.left, whole.right) - width / 2, y: clamp(y, whole.top, whole.bottom) - height / 2, width, height } : whole;
  map.setAttribute("viewBox", `${box.x} ${box.y} ${box.width} ${box.height}`);
  map.classList.toggle("zoomed", isZoomed);
  redraw();
}

function zoom(factor, at = middleOf(view)) {
  const middle = middleOf(view), by = Math.max(factor, NARROWEST / view.width);
  setView({ x: at.x + (middle.x - at.x) * by, y: at.y + (middle.y - at.y) * by }, view.width * by, view.height * by);
}

function move(right, down) {
  const { x, y } = middleOf(view), scale = pixels();
  setView({ x: x + right / scale, y: y + down / scale }, view.width, view.height);
}

function lookAt(points) {
  const [[left, right], [top, bottom]] = [0, 1].map((axis) => points.reduce(([low, high], own) => [Math.min(low, own[axis]), Math.max(high, own[axis])], [Infinity, -Infinity]));
  const least = Math.max(whole.width, whole.height) / Math.max(4, Math.sqrt(lines.length) / 3);
  setView({ x: (left + right) / 2, y: (top + bottom) / 2 }, Math.max(1.35 * (right - left), least), Math.max(1.35 * (bottom - top), least / 2));
}

// Symbols, tags and the scale bar keep their size on the screen at any zoom.
function redraw() {
  if (!map.getBoundingClientRect().width) return;
  map.style.setProperty("--symbol", 1 / pixels());
  tip.hidden = true;
  placeTags();
  if (scaleBar) placeScaleBar();
}

// Each takes the side where it covers least. A step's number gives way where they crowd, but a name never does.
function placeTags() {
  const taken = [], frame = map.getBoundingClientRect(), toScreen = map.getScreenCTM(), moves = [];
  const shared = (a, b) => Math.max(0, Math.min(a.right, b.right) - Math.max(a.left, b.left)) * Math.max(0, Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top));
  for (const tag of [...rings.children, ...all(":scope > g:not([hidden]) > .tag", map)]) {
    const text = tag.querySelector("text"), { e, f } = tag.transform.baseVal[0].matrix, isName = tag.parentNode === rings;
    const at = new DOMPoint(e, f).matrixTransform(toScreen), width = 7.6 * text.textContent.length + 2, gap = isName ? 13 : 7;
    const choices = TAG_SIDES.slice(0, isName ? 8 : 4).map(([across, down]) => {
      const box = new DOMRect(at.x + across * gap - (across < 0) * width, at.y + down * 11 - 7, width, 14);
      return { box, across, down, loss: taken.reduce((sum, other) => sum + shared(box, other), width * 14 - shared(box, frame)) };
    });
    const best = choices.reduce((a, b) => (b.loss < a.loss - 1 ? b : a)), isShown = isName || best.loss < 1;
    if (isShown) taken.push(best.box);
    moves.push([text, isShown, best.across * gap, best.down * 11 + 4]);
  }
  for (const [text, isShown, x, y] of moves) {
    text.toggleAttribute("hidden", !isShown);
    Object.entries({ x, y, "text-anchor": x < 0 ? "end" : "start" }).forEach(([name, value]) => text.setAttribute(name, value));
  }
}

function placeScaleBar() {
  const scale = pixels(), room = (130 / scale) * scaleBar.dataset.km;
  const [large, small] = root.dataset.length === "mi" ? [["mi", KM_A_MILE], ["ft", KM_A_MILE / 5280]] : [["km", 1], ["m", 0.001]];
  const [unit, km] = room < large[1] ? small : large, power = 10 ** Math.floor(Math.log10(room / km));
  const length = +[5, 2, 1].map((n) => n * power).find((n) => n <= room / km).toPrecision(1);
  const frame = map.getBoundingClientRect(), corner = onMap(frame.left + 12, frame.bottom - 10);
  scaleBar.setAttribute("transform", `translate(${corner.x},${corner.y})`);
  scaleBar.firstChild.setAttribute("d", `M0,${-5 / scale}V0H${(length * km) / scaleBar.dataset.km}V${-5 / scale}`);
  scaleBar.querySelector("text").textContent = `${scaleBar.dataset.about}${length} ${unit}`;
}

function placeOf(element) {
  if (element.place) return element.place;
  const { node } = drawn.find(({ line }) => line === element), { x, y } = node.getPointAtLength(node.getTotalLength() / 2);
  return [x, y];
}

function ringAround(element) {
  const part = (tag, attributes, ...children) => {
    const node = document.createElementNS(map.namespaceURI, tag);
    for (const name in attributes) node.setAttribute(name, attributes[name]);
    node.append(...children);
    return node;
  };
  const { title } = element, half = LONGEST_TAG / 2;
  const name = title.length > LONGEST_TAG ? `${title.slice(0, half - 1)}…${title.slice(-half)}` : title;
  return part("g", { transform: `translate(${placeOf(element)})` }, part("g", { class: "symbol" }, part("circle", { r: 11 }), part("text", {}, name)));
}

// Draws the period, with the chosen element or area marked. Returns the points that this covers.
function paint(chosen) {
  const isArea = chosen?.table === "area", members = new Set(isArea ? chosen.members : chosen ? [chosen] : []);
  const ringed = isArea ? boundsOf(chosen) : [...members], risk = inPeriod(LOOKUP.risks), { least, most, highest } = LOOKUP.widths;
  for (const { node, line } of drawn) {
    node.setAttribute("class", feedOf(line.block) + (members.has(line) ? " chosen" : ""));
    node.setAttribute("stroke-width", least + (most - least) * Math.sqrt(risk[line.row] / highest));
    if (feedOf(line.block) === "dead") byId("lines").prepend(node);  // so that it hides no live line on its route
  }
  const halos = drawn.filter(({ line }) => isWatched(line.block)).map(({ node }) => node.cloneNode());
  for (const halo of halos) halo.setAttribute("class", "watched");
  byId("watched").replaceChildren(...halos);
  rings.replaceChildren(...ringed.map(ringAround));
  redraw();
  const routes = drawn.filter(({ line }) => members.has(line)).flatMap(({ points }) => points);
  return [...routes, ...ringed.map(placeOf), ...[...members].filter((own) => own.place).map((own) => own.place)];
}

// A symbol within reach, or else the nearest line: no finger hits a line of one pixel. Of two on one route, the live one.
function elementAt({ clientX, clientY, pointerType }) {
  const { x, y } = onMap(clientX, clientY), reach = (REACH[pointerType] ?? REACH.mouse) / pixels();
  const toSegment = ([a, b], [c, d]) => {
    const share = clamp(((x - a) * (c - a) + (y - b) * (d - b)) / ((c - a) ** 2 + (d - b) ** 2 || 1), 0, 1);
    return Math.hypot(x - a - share * (c - a), y - b - share * (d - b));
  };
  const nearest = (pairs) => pairs.reduce((best, own) => (own[1] <= best[1] ? own : best), [undefined, reach])[0];
  const symbols = all(":scope > g:not([hidden]) > [data-label]", map).map((node) => {
    const { e, f } = node.transform.baseVal[0].matrix;
    return [elements.get(node.dataset.label), Math.hypot(x - e, y - f)];
  });
  return nearest(symbols) ?? nearest(drawn.flatMap(({ line, points }) => points.slice(1).map((end, n) => [line, toSegment(points[n], end) + 1e-6 * (feedOf(line.block) === "dead")])));
}

function showTip(event) {
  const element = elementAt(event), frame = byId("frame").getBoundingClientRect();
  tip.hidden = !element;
  if (!element) return;
  const risk = "km" in element ? `. Risk ${inPeriod(LOOKUP.risks)[element.row]}` : "";
  tip.textContent = `${element.title}: ${summaryOf(element)}${risk}`;
  tip.style.left = `${clamp(event.clientX - frame.left + 12, 0, frame.width - tip.offsetWidth)}px`;
  tip.style.top = `${event.clientY - frame.top + 14}px`;
}

// One pointer drags, and two pinch. `travel` tells a drag from a tap.
const pointers = new Map();
let travel = 0;
map.onpointerdown = (event) => {
  if (event.button) return;
  travel = pointers.size ? Infinity : 0;
  pointers.set(event.pointerId, event);
  map.setPointerCapture(event.pointerId);
};
map.onpointermove = (event) => {
  const last = pointers.get(event.pointerId);
  if (!last) return event.pointerType === "mouse" && showTip(event);
  const other = [...pointers.values()].find((own) => own !== last);
  const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  pointers.set(event.pointerId, event);
  travel += apart(event, last);
  if (other) zoom((apart(last, other) || 1) / (apart(event, other) || 1), onMap(other.clientX, other.clientY));
  else move(last.clientX - event.clientX, last.clientY - event.clientY);
};
map.onpointerup = (event) => { if (pointers.delete(event.pointerId) && travel < DRAG) choose(elementAt(event)); };
map.onpointercancel = (event) => pointers.delete(event.pointerId);
map.onpointerleave = () => { tip.hidden = true; };
addEventListener("scroll", () => { tip.hidden = true; });

// The wheel alone scrolls the page. A pinch on a touchpad arrives as Ctrl and the wheel.
map.addEventListener("wheel", (event) => {
  if (!event.ctrlKey && !event.metaKey) return;
  event.preventDefault();
  zoom(Math.exp(clamp(event.deltaY, -25, 25) / 100), onMap(event.clientX, event.clientY));
}, { passive: false });

const zoomIn = () => zoom(0.6), zoomOut = () => zoom(1 / 0.6), showWhole = () => setView(middleOf(whole), whole.width, whole.height);
const MAP_KEYS = {
  ArrowLeft: () => move(-60, 0), ArrowRight: () => move(60, 0), ArrowUp: () => move(0, -60), ArrowDown: () => move(0, 60),
  "+": zoomIn, "=": zoomIn, "-": zoomOut, 0: showWhole, Home: showWhole,
};
map.onkeydown = (event) => {
  const action = !(event.ctrlKey || event.metaKey || event.altKey) && MAP_KEYS[event.key];
  // With the whole net in view there is nowhere to move, so the arrows scroll the page.
  if (!action || (event.key.startsWith("Arrow") && !map.classList.contains("zoomed"))) return;
  event.preventDefault();
  action();
};
byId("zoom-in").onclick = zoomIn;
byId("zoom-out").onclick = zoomOut;
byId("zoom-reset").onclick = showWhole;
new ResizeObserver(redraw).observe(map);
matchMedia("print").onchange = redraw;

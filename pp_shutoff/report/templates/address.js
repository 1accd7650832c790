// The address holds the period and what is chosen, such as "#period=2&line=7". So reload and Back keep both.
const chooser = byId("period"), panel = byId("details"), departures = new Map();
const chosenIn = (address) => [...address].map(([table, index]) => elements.get(`${table} ${index}`)).find(Boolean);
const addressNow = () => new URLSearchParams(location.hash.slice(1));

function setAddress(method, element, position) {
  const parts = [position && `period=${position}`, element && `${element.table}=${element.index}`];
  history[method](null, "", `${location.href.split("#")[0]}#${parts.filter(Boolean).join("&")}`);
}

// Returns the points of what is chosen.
function showAddress() {
  const address = addressNow(), chosen = chosenIn(address), last = LOOKUP.states.at.length - 1;
  period = clamp(parseInt(address.get("period")) || 0, 0, last);
  for (const part of all("[data-periods]")) part.toggleAttribute("hidden", !part.dataset.periods.split(" ").includes(`${period}`));
  if (chooser) {
    chooser.selectedIndex = period;
    byId("earlier").setAttribute("aria-disabled", period === 0);
    byId("later").setAttribute("aria-disabled", period === last);
    const timeline = byId("timeline"), edges = timeline?.dataset.edges.split(" ");
    ["--from", "--to"].forEach((name, n) => timeline?.style.setProperty(name, `${edges[period + n]}%`));
  }
  panel.hidden = !chosen;
  if (chosen) {
    const heading = make("h3", {}, chosen.title, " ", make("small", {}, asideOf(chosen)));
    panel.firstChild.replaceChildren(heading, ...detailsOf(chosen).map((parts) => make("p", {}, ...parts)));
  }
  openLists();
  return paint(chosen);
}

function showAndLook() {
  const points = showAddress();
  if (points.length) lookAt(points);
  else showWhole();
}

// Focus goes where the view goes.
function bringUp(node) {
  if (node.tabIndex < 0) node.tabIndex = -1;
  (node === map ? byId("frame") : node).scrollIntoView();
  node.focus({ preventScroll: true });
}

function follow(link) {
  const target = new URLSearchParams(link.hash.slice(1)), element = chosenIn(target);
  const from = link.closest("#found") ? search : panel.contains(link) ? map : link;
  const key = `${performance.timeOrigin} ${departures.size}`;  // the history outlasts a reload, and the links do not
  departures.set(key, from);
  history.replaceState({ key }, "");
  setAddress("pushState", element ?? chosenIn(addressNow()), +(target.get("period") ?? period));
  found.hidden = true;
  byId("back").hidden = false;
  if (element) {
    showAndLook();
    return bringUp(map);
  }
  showAddress();
  const place = target.has("warning") ? `warning ${target.get("warning")}` : (target.get("to") ?? "period");
  const shown = all(`[data-place="${place}"]`), visible = shown.findLast((node) => !node.closest("[hidden]"));
  if (!visible) showPeriod(parseInt(shown[0].closest("[data-periods]").dataset.periods));
  bringUp(visible ?? shown[0]);
}

// What is picked on the map, or closed, is no place to go back to.
function choose(element) {
  if (!chosenIn(addressNow())) byId("back").hidden = true;
  setAddress("replaceState", element, period);
  showAddress();
  panel.scrollIntoView({ block: "nearest" });
}

function showPeriod(position) {
  setAddress("replaceState", chosenIn(addressNow()), clamp(position, 0, chooser.length - 1));
  showAddress();
}

document.addEventListener("click", (event) => {
  const link = event.target.closest('a[href^="#"]');
  if (!link) return;
  event.preventDefault();
  follow(link);
});
document.addEventListener("keydown", (event) => {
  if (event.key === "Escape" && !event.defaultPrevented && !panel.hidden) byId("close").click();
});
addEventListener("popstate", ({ state }) => {
  showAndLook();
  const from = departures.get(state?.key);
  byId("back").hidden = true;
  if (!from) return;
  from.focus({ preventScroll: true });
  found.hidden = true;
});
byId("back").onclick = () => history.back();
byId("close").onclick = () => {
  if (panel.contains(document.activeElement)) map.focus({ preventScroll: true });
  choose(undefined);
};
if (chooser) {
  chooser.onchange = () => showPeriod(chooser.selectedIndex);
  byId("earlier").onclick = () => showPeriod(period - 1);
  byId("later").onclick = () => showPeriod(period + 1);
}
byId("back").hidden = true;
showAndLook();

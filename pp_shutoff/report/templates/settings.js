// The buttons at the top, and the lists that open.
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const isPressed = (button) => button.getAttribute("aria-pressed") === "true";

function showSettings() {
  root.dataset.length = memory.get(`${root.dataset.plan}/length`) ?? root.dataset.length;
  root.dataset.theme = memory.get("theme") ?? (prefersDark.matches ? "dark" : "light");
  byId("miles").setAttribute("aria-pressed", root.dataset.length === "mi");
  byId("dark").setAttribute("aria-pressed", root.dataset.theme === "dark");
  for (const length of all("span[data-km]")) length.textContent = lengthInWords(+length.dataset.km);
}

// The page holds each long list once.
function fillList(details) {
  const list = details.querySelector("[data-list]");
  if (list && !list.firstChild) list.replaceWith(document.querySelector(`[data-list="${list.dataset.list}"]:not(:empty)`).cloneNode(true));
}

function openLists() {
  if (isPressed(byId("open-lists"))) for (const details of all("details:not([hidden] *)")) details.open = true;
}

byId("miles").onclick = ({ target }) => { memory.set(`${root.dataset.plan}/length`, isPressed(target) ? "km" : "mi"); showSettings(); showAddress(); };
byId("dark").onclick = ({ target }) => { memory.set("theme", isPressed(target) ? "light" : "dark"); showSettings(); };
byId("open-lists").onclick = ({ target }) => {
  target.setAttribute("aria-pressed", !isPressed(target));
  for (const details of all("details[open]")) details.open = false;
  openLists();
};
byId("print-orders").onclick = () => { document.body.classList.add("only-orders"); print(); };
addEventListener("afterprint", () => document.body.classList.remove("only-orders"));
document.addEventListener("toggle", ({ target }) => target.open && fillList(target), true);
prefersDark.onchange = showSettings;
showSettings();

// Finding any element or area by its name, its index, its group, or another name that OpenDSS has for it.
const search = byId("search"), found = byId("found"), FIRST_FOUND = 12;
const [foundCount, foundList, foundMore] = found.children;
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/[‘’]/g, "'").replace(/[\s_]+/g, " ").trim();

// All words must occur. A whole name comes first, then one that starts so.
function matching(text) {
  const query = folded(text), words = query.split(" "), ranks = [[], [], []];
  const bare = query.replace(/^[a-z]+\.(?=\S)/, "");  // OpenDSS writes "Line.sw1"
  for (const element of elements.values()) {
    element.folded ??= [element.title, `${element.kind} ${element.index}`, labelOf(element), element.group ?? "", element.aliases ?? ""].map(folded);
    const [title, ...others] = element.folded, name = title.split("/").at(-1), whole = element.folded.join(" ");
    if ([title, name, ...others].includes(query) || name === bare) ranks[0].push(element);
    else if (words.every((word) => whole.includes(word))) ranks[name.startsWith(query) ? 1 : 2].push(element);
  }
  return ranks.flat();
}

function showFound(most = FIRST_FOUND) {
  found.hidden = !folded(search.value);
  if (found.hidden) return;
  const hits = matching(search.value), items = document.createDocumentFragment();
  for (const element of hits.slice(0, most)) {
    items.append(make("li", {}, linkTo(element, make("b", {}, element.title), " ", make("small", {}, asideOf(element)), make("span", {}, summaryOf(element)))));
  }
  foundList.replaceChildren(items);
  foundCount.textContent = hits.length
    ? `${hits.length.toLocaleString("en")} found${periodNames.length ? `, as at ${periodNames[period]}` : ""}`
    : "Nothing in this net has that name, so the plan says nothing of it. Try a part of the name.";
  foundMore.hidden = hits.length <= most;
}

search.oninput = search.onfocus = search.onclick = () => showFound();
foundMore.onclick = () => { showFound(Infinity); all("a", found)[FIRST_FOUND].focus(); };
byId("finder").onkeydown = (event) => {
  const stops = [search, ...(found.hidden ? [] : all("a, button:not([hidden])", found))], at = stops.indexOf(event.target);
  if (event.key === "Enter" && event.target === search) stops[1]?.click();
  else if (event.key === "ArrowDown" && found.hidden) showFound();
  else if (event.key === "ArrowDown") stops[at + 1]?.focus();
  else if (event.key === "ArrowUp") stops[at - 1]?.focus();
  else if (event.key === "Escape" && !found.hidden) { search.focus(); found.hidden = true; }
  else return;
  event.preventDefault();
};
for (const name of ["pointerdown", "focusin"]) {
  document.addEventListener(name, ({ target }) => { found.hidden ||= !target.closest("#finder"); });
}
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === search) return;
  event.preventDefault();
  search.focus();
  search.select();
});

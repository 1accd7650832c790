// Every element and area by its label, and what the plan does to it. report/lookup.py makes the data.
const LOOKUP = JSON.parse(byId("lookup").textContent);
const inPeriod = (pool, position = period) => pool.values[pool.at[position]];
const periodNames = all("#period option").map((option) => option.text.replace("⚠ ", ""));
const elements = new Map(), lines = [], areaOfBlock = [];
let period = 0;

for (const { area } of LOOKUP.states.values) area.forEach((number, block) => { areaOfBlock[block] ||= number; });
for (const number of [...new Set(areaOfBlock)].filter(Boolean).sort((a, b) => a - b)) {
  elements.set(`area ${number}`, { table: "area", kind: "area", index: number, title: `Area ${number}`, members: [] });
}
for (const { name, kind, ...columns } of LOOKUP.tables) {
  columns.index.forEach((index, row) => {
    const element = { table: name, kind, row };
    for (const column in columns) element[column] = columns[column][row];
    elements.set(`${name} ${index}`, element);
    if (name === "line") lines.push(element);
    if (name !== "switch") elements.get(`area ${areaOfBlock[element.block]}`)?.members.push(element);
  });
}

const labelOf = (element) => `${element.table} ${element.index}`;
const linkTo = (element, ...content) => make("a", { href: `#${element.table}=${element.index}` }, ...(content.length ? content : [element.title]));
const isLoad = (element) => "customers" in element;
const feedOf = (block) => ({ g: "grid", i: "island" })[inPeriod(LOOKUP.states).feed[block]] ?? "dead";
const watchedBlocks = { ...LOOKUP.watched, values: LOOKUP.watched.values.map((own) => new Set(own)) };
const isWatched = (block) => inPeriod(watchedBlocks).has(block);
const areaOf = (element) => (element.table === "switch" ? undefined : elements.get(`area ${areaOfBlock[element.block]}`));
const boundsOf = (area) => (inPeriod(LOOKUP.states).bounds[area.index] ?? []).map((label) => elements.get(label));

// Its kind and index, unless its title says them already. A feeder's user knows no indices.
function asideOf({ kind, index, title, aliases }) {
  const aside = aliases === undefined ? `${kind} ${index}` : kind;
  return new RegExp(`\\b${aside}\\b`, "i").test(title) ? "" : aside;
}

// The steps that drop a block and pick it up again, in pairs. One that is dead at first starts with a pick-up.
function briefSpells(block, position) {
  const state = inPeriod(LOOKUP.states, position), steps = state.changes[block] ?? [];
  const wasLive = (state.feed[block] !== "d") === (steps.length % 2 === 0), turns = steps.slice(wasLive ? 0 : 1);
  return turns.filter((_, n) => n % 2).map((on, n) => `from step ${turns[2 * n]} to ${on}`);
}

function blockInWords(block, [on, off]) {
  if (block < 0) return "Out of service, also in the normal state";
  const steps = inPeriod(LOOKUP.states).changes[block] ?? [], feed = feedOf(block), spells = briefSpells(block, period);
  const since = steps.length % 2 || (feed === "dead" && steps.length) ? ` from step ${steps.at(-1)}` : "";
  const source = { grid: ", fed by a substation", island: ", in a local island", dead: "" }[feed];
  const brief = spells.length ? `; briefly ${off.toLowerCase()} ${spells.join(", and ")}` : "";
  return `${feed === "dead" ? off : on}${since}${source}${brief}${isWatched(block) ? "; watched, and may go off" : ""}`;
}

function stateInWords(element) {
  if (element.table === "area") return blockInWords(element.members[0].block, ["On", "Off"]);
  if (element.table === "switch") return `${inPeriod(LOOKUP.states).open.includes(element.index) ? "Open" : "Closed"} after the steps`;
  const carries = "km" in element || ["bus", "trafo", "trafo3w", "impedance"].includes(element.table);
  return blockInWords(element.block, isLoad(element) ? ["On", "Off"] : carries ? ["Live", "Dead"] : ["Its bus is live", "Its bus is dead"]);
}

// One line, for the tip and the search. In a schedule, "on" alone would read as "stays on".
function summaryOf(element) {
  const area = areaOf(element), state = stateInWords(element);
  if (!area) return state + (otherInterruptions(element).length ? "; briefly off in another period" : "");
  return inPeriod(LOOKUP.states).area[element.block] ? `${state}, in area ${area.index}` : `${state}; off in other periods, with area ${area.index}`;
}

function otherInterruptions(element) {
  if (!isLoad(element)) return [];
  return periodNames.flatMap((name, n) => (n === period ? [] : briefSpells(element.block, n).map((spell) => `Briefly off at ${name}, ${spell}`)));
}

function stepsOf(element) {
  return [[period, "Step"], ["back", "Way back, step"]].flatMap(([order, word]) =>
    all(`[data-order="${order}"] [data-device="${labelOf(element)}"]`).map(({ dataset }) => `${word} ${dataset.step}: ${dataset.action}`));
}

// The paragraphs of the panel beside the map, each as a list of its parts.
function detailsOf(element) {
  const area = element.table === "area" ? element : areaOf(element), isArea = area === element;
  const linked = (some) => some.flatMap((own, n) => [n ? ", " : "", linkTo(own)]);
  const loads = isArea ? area.members.filter(isLoad) : isLoad(element) ? [element] : [];
  const bounds = isArea ? boundsOf(area) : [];
  const keeps = Object.entries(inPeriod(LOOKUP.states).bounds).filter(([, own]) => own.includes(labelOf(element)));
  const times = area ? all(`#timeline [data-area="${area.index}"] .spell`).map((spell) => `Off from ${spell.textContent}`) : [];
  return [
    periodNames.length && [make("small", {}, `At ${periodNames[period]}`)],
    [make("b", {}, stateInWords(element))],
    area && !isArea && ["In ", linkTo(area)],
    ...[...times, ...otherInterruptions(element), ...stepsOf(element)].map((text) => [text]),
    bounds.length && ["Bounded by ", ...linked(bounds), ". These must stay open or off."],
    keeps.length && ["Must stay open to keep off ", ...linked(keeps.map(([number]) => elements.get(`area ${number}`)))],
    loads.length && [counted(loads.reduce((sum, load) => sum + load.customers, 0), "customer") + (element.group ? `, group ${element.group}` : "")],
    "km" in element && [`${lengthInWords(element.km)}, risk ${inPeriod(LOOKUP.risks)[element.row]}`],
    element.aliases && [`Also ${element.aliases}`],
  ].filter(Boolean);
}

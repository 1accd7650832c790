// What all parts of the page's script share. The files are joined in the order that page.html gives.
const root = document.documentElement;
const byId = (id) => document.getElementById(id);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const counted = (count, word) => `${count.toLocaleString("en")} ${word}${count === 1 ? "" : "s"}`;

// Children are nodes or text, so a name is never read as markup.
function make(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// A browser may refuse to store anything. The page then works on, and says so beside the ticks.
const memory = {
  unstored: new Map(),
  get(key) {
    if (this.unstored.has(key)) return this.unstored.get(key);
    try { return localStorage.getItem(`pp-shutoff/${key}`); } catch { return null; }
  },
  set(key, value) {
    try {
      if (value) localStorage.setItem(`pp-shutoff/${key}`, value);
      else localStorage.removeItem(`pp-shutoff/${key}`);
      this.unstored.delete(key);
    } catch { this.unstored.set(key, value); }
  },
};

function lengthInWords(km) {
  const length = root.dataset.length === "mi" ? km / KM_A_MILE : km;
  const digits = length < 0.1 ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: length < 100 ? 2 : 0 };
  return `${length.toLocaleString("en", digits)} ${root.dataset.length}`;
}

// Underlines the first use of each technical word on a page, and explains any use on pointing.
// The words are marked as ranges, so the page's own elements and text stay as they are.

const PROSE = "[data-testid='stMarkdownContainer'], [data-testid='stCaptionContainer']";
// Only Latin letters lose their case: λ is not Λ.
const lower = (text) => text.replace(/[A-Z]+/g, (capitals) => capitals.toLowerCase());
const terms = kronsep.glossary.map(({pattern, meaning}) => ({
  finder: new RegExp(`(?:^|[^a-z_ß-ž])(${lower(pattern)})(?![a-z_ß-ž])`, "dg"),
  meaning,
}));
const tip = Object.assign(document.createElement("div"), {id: "glossary-tip", hidden: true});
tip.setAttribute("role", "tooltip");
document.body.append(tip);
const known = new Map();
let uses = [];

// The start, end and meaning of each term in a text. Where two overlap, the longer one counts.
function termsIn(text) {
  if (known.size > 5000) known.clear();
  if (!known.has(text)) {
    const all = terms.flatMap(({finder, meaning}) =>
      [...lower(text).matchAll(finder)].map((match) => [...match.indices[1], meaning]));
    const isInside = ([start, end]) =>
      all.some(([from, to]) => start >= from && to >= end && to - from > end - start);
    known.set(text, all.filter((use) => !isInside(use)));
  }
  return known.get(text);
}

function mark() {
  const main = document.querySelector("[data-testid='stMain']");
  const firsts = new Map();
  uses = [];
  for (const block of main?.querySelectorAll(PROSE) ?? []) {
    if (block.closest("a, button, summary, [role='tab']") || !block.checkVisibility()) continue;
    const walker = document.createTreeWalker(block, NodeFilter.SHOW_TEXT);
    for (let node; (node = walker.nextNode()); ) {
      if (node.parentElement.closest("h1, code, .katex, .st-key-glossary")) continue;
      for (const [start, end, meaning] of termsIn(node.data)) {
        const range = new Range();
        range.setStart(node, start);
        range.setEnd(node, end);
        uses.push({range, meaning});
        if (!firsts.has(meaning)) firsts.set(meaning, range);
      }
    }
  }
  CSS.highlights?.set("glossary", new Highlight(...firsts.values()));
}

function explain({target, clientX: x, clientY: y}) {
  const holds = (box) => x >= box.left && box.right >= x && y >= box.top && box.bottom >= y;
  const use = uses.find(({range}) =>
    range.startContainer.parentElement === target && [...range.getClientRects()].some(holds));
  tip.hidden = !use;
  if (!use) return;
  tip.textContent = use.meaning;
  const {width, height} = tip.getBoundingClientRect();
  tip.style.left = `${Math.max(8, Math.min(x - 24, innerWidth - width - 8))}px`;
  tip.style.top = `${y + height + 26 > innerHeight ? y - height - 16 : y + 18}px`;
}

let timer;
const markSoon = () => (timer ??= setTimeout(() => ((timer = null), mark()), 250));
new MutationObserver(markSoon).observe(document.getElementById("root"), {
  childList: true,
  characterData: true,
  attributeFilter: ["open"],
  subtree: true,
});
markSoon();
for (const kind of ["pointermove", "pointerdown"]) addEventListener(kind, explain);
for (const kind of ["scroll", "keydown"]) addEventListener(kind, () => (tip.hidden = true), true);

// Draws the page that model.py describes. Its strings only ever become text nodes.
"use strict";

const POLL_MS = 1000;
const ERRORS_ONLY = 1; // Vega warns of every layer that has no data yet
const shown = new Map(); // by section name: its elements, and what they were last drawn from
const chosen = new Map(); // by section name: the user's choice from its menu
const embedded = JSON.parse(document.getElementById("page").textContent);
let page = embedded;
let wake = () => {};
let queue = Promise.resolve();

function element(tag, text, className) {
  const made = document.createElement(tag);
  if (text !== undefined) made.textContent = text;
  if (className) made.className = className;
  return made;
}

function floats(packed) {
  return new Float32Array(Uint8Array.from(atob(packed), (c) => c.charCodeAt(0)).buffer);
}

function rowsOf(dataset) {
  const index = Object.entries(dataset.index);
  const values = Object.entries(dataset.values).map(([key, packed]) => [key, floats(packed)]);
  const count = index[0][1].length;
  return dataset.series.flatMap((series, s) =>
    Array.from({ length: count }, (_, i) => {
      const row = { series };
      for (const [key, column] of index) row[key] = column[i];
      for (const [key, numbers] of values) {
        row[key] = Number.isFinite(numbers[s * count + i]) ? numbers[s * count + i] : null;
      }
      return row;
    }),
  );
}

// Whether `value` differs from what was last drawn under this key, which it then becomes.
function changed(slot, key, value) {
  const text = JSON.stringify(value);
  return slot.drawn[key] !== text && Boolean((slot.drawn[key] = text));
}

function drawTable(slot, { listing, elements, alerts }) {
  if (!changed(slot, "table", [listing, elements, alerts])) return;
  const table = element("table");
  for (const [r, cells] of [listing.header, ...listing.rows].entries()) {
    const cell = (text, c) => element(r ? "td" : "th", text, listing.numeric[c] && "number");
    const row = table.appendChild(element("tr", undefined, alerts[r - 1] && "alert"));
    row.append(...cells.map(cell));
    if (Number.isInteger(elements[r - 1])) {
      row.classList.add("link");
      row.onclick = () => choose("element", elements[r - 1]);
    }
  }
  slot.body.replaceChildren(table);
}

function choose(name, choice) {
  chosen.set(name, choice);
  if (embedded) redraw();
  else wake();
}

// A report keeps a choice for each figure. The live page asks its server for one of each menu.
function drawMenu(slot, figure) {
  const menu = page.menus[figure.menu];
  if (changed(slot, "labels", [menu.labels, menu.asks])) {
    slot.select ??= slot.root.insertBefore(element("select"), slot.caption);
    slot.select.setAttribute("aria-label", figure.menu);
    slot.select.replaceChildren(...menu.labels.map((label) => element("option", label)));
    slot.select.onchange = ({ target: { selectedIndex } }) =>
      choose(embedded ? figure.name : figure.menu, menu.asks[selectedIndex] ?? selectedIndex);
  }
  const choice = (embedded && chosen.get(figure.name)) ?? figure.chosen;
  if (changed(slot, "choice", [choice, slot.drawn.labels])) slot.select.selectedIndex = choice;
  return menu.values[choice];
}

// A report shows a clicked bus in its first figure of voltages, if the menu has it.
function showElement({ element, bus, label }) {
  if (!embedded) return element === undefined || choose("element", element);
  if (bus === undefined) return;
  const figure = page.sections.find((section) => section.menu === "bus");
  const choice = figure ? page.menus.bus.labels.indexOf(`bus ${label}`) : -1;
  if (choice < 0) return;
  choose(figure.name, choice);
  shown.get(figure.name).root.scrollIntoView({ block: "nearest", behavior: "smooth" });
}

function fitted({ clientWidth, clientHeight }) {
  const size = { width: Math.max(clientWidth, 200), height: Math.max(clientHeight - 4, 120) };
  return { ...size, autosize: { type: "fit", contains: "padding" } };
}

async function drawFigure(slot, figure) {
  const { main } = figure.data;
  const values = { ...main.values, ...(figure.menu ? drawMenu(slot, figure) : {}) };
  const data = Object.entries({ ...figure.data, main: { ...main, values } });
  const fresh = data.filter(([name, dataset]) => changed(slot, `data ${name}`, dataset));
  const spec = embedded ? figure.spec : { ...figure.spec, ...fitted(slot.body) };
  if (changed(slot, "spec", spec)) {
    slot.view?.finalize();
    const datasets = Object.fromEntries(data.map(([name, dataset]) => [name, rowsOf(dataset)]));
    const actions = { export: true, source: false, compiled: false, editor: false };
    const options = { actions: embedded ? actions : false, mode: "vega-lite", scaleFactor: 2, downloadFileName: figure.name };
    const holder = element("div");
    slot.view = (await vegaEmbed(holder, { ...spec, datasets }, { ...options, renderer: "canvas", logLevel: ERRORS_ONLY })).view;
    slot.body.replaceChildren(holder);
    if (figure.data.branches) {
      slot.view.addEventListener("click", (_, item) => showElement(item?.datum ?? {}));
    }
  } else if (fresh.length) {
    for (const [name, dataset] of fresh) slot.view.data(name, rowsOf(dataset));
    await slot.view.resize().runAsync();
  }
}

function slotFor(section) {
  if (!shown.has(section.name)) {
    const slot = { root: element("section"), caption: element("p"), body: element("div"), drawn: {} };
    slot.root.dataset.name = section.name;
    slot.root.append((slot.title = element("h2")), slot.caption, slot.body);
    shown.set(section.name, slot);
  }
  const slot = shown.get(section.name);
  slot.root.classList.toggle("figure", Boolean(section.spec)); // before any panel is measured
  return slot;
}

function arrange(parent, children) {
  const same = children.length === parent.children.length && children.every((c, i) => c === parent.children[i]);
  if (!same) parent.replaceChildren(...children);
}

async function draw() {
  const { title, facts, sections } = page;
  document.title = document.querySelector("h1").textContent = title;
  document.getElementById("facts").replaceChildren(...facts.map((fact) => element("li", fact)));
  for (const parent of document.querySelectorAll(embedded ? "main" : "main > div")) {
    const inside = sections.filter(({ name }) => embedded || page.panes[name] === parent.id);
    arrange(parent, inside.map((section) => slotFor(section).root));
  }
  for (const section of sections) {
    const slot = slotFor(section);
    if (!section.spec) delete slot.drawn.spec; // a figure that comes back is drawn anew
    slot.title.textContent = section.title;
    slot.caption.textContent = slot.caption.title = section.caption;
    if (section.spec) await drawFigure(slot, section);
    else if (section.listing) drawTable(slot, section);
    else if (section.sentences) slot.body.replaceChildren(...section.sentences.map((sentence) => element("p", sentence)));
    else if (changed(slot, "text", section.text)) slot.body.replaceChildren(element("pre", section.text));
  }
  document.body.dataset.drawn = Number(document.body.dataset.drawn ?? 0) + 1;
}

function redraw(next) {
  queue = queue.then(() => ((page = next ?? page), draw())).catch(console.error);
  return queue;
}

// The next request waits for the last one to be drawn, so a slow browser only updates less often.
async function follow() {
  const notice = document.getElementById("notice");
  for (;;) {
    const woken = new Promise((resolve) => (wake = resolve));
    const began = performance.now();
    try {
      if (!document.hidden) {
        const reply = await fetch(`page.json?${new URLSearchParams([...chosen])}`);
        notice.textContent = reply.ok ? "" : await reply.text();
        if (reply.ok) await redraw(await reply.json());
      }
    } catch {
      notice.textContent = "gridloop has stopped serving this page; what it shows is no longer live.";
    }
    const rest = Math.max(POLL_MS, 2 * (performance.now() - began));
    await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, rest))]);
  }
}

document.body.className = embedded ? "report" : "live";
if (embedded) redraw();
else follow();

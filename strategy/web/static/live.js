// Asks the server for its status, and shows it. Everything is set as text, never as markup.
"use strict";

const LOST_AFTER_MS = 3000;
const POLL_MS = 200;

const byId = (id) => document.getElementById(id);
const page = { status: null, heardAt: Date.now() };

function element(tag, content, className = "") {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...[content].flat());
  return made;
}

// A part is rebuilt only when it changes, or a button could vanish under a finger.
function fill(id, data, children) {
  const box = byId(id);
  const text = JSON.stringify(data);
  if (box.shown !== text) box.replaceChildren(...children(data));
  box.shown = text;
}

function press(group, value) {
  for (const button of group.children) button.setAttribute("aria-pressed", button.value === String(value));
}

function tile({ title, value, lines }) {
  return [element("h2", title), element("b", value), ...lines.map((line) => element("p", line))];
}

function note([id, text]) {
  const undo = Object.assign(element("button", "Undo", "changes"), { value: id });
  return element("li", [element("span", text), undo]);
}

function campOption({ km, name, detail, is_chosen, is_possible }) {
  const button = element("button", [element("b", name), element("span", detail)]);
  button.setAttribute("aria-pressed", is_chosen);
  return Object.assign(button, { type: "button", value: km, disabled: is_chosen || !is_possible });
}

// The fields that only some races have, and the units that they are typed in.
function fitTheRace({ units, loop_names }) {
  for (const word of document.querySelectorAll("[data-word]")) word.textContent = units[word.dataset.word];
  const loops = document.querySelector("#kind [value=loops]");
  loops.hidden = loops.disabled = !loop_names.length;
  document.body.classList.toggle("no-loops", !loop_names.length);
  fill("loop-names", loop_names, (names) => names.map((name) => new Option(name, name)));
}

function table({ headings, rows }) {
  const row = (tag, cells) => element("tr", cells.map((cell) => element(tag, cell)));
  return [row("th", headings), ...rows.map((cells) => row("td", cells))];
}

function show(status) {
  const board = status.board;
  document.title = `${board.call.value} ${board.units.speed}, ${status.case}`;
  document.body.classList.toggle("stale", status.is_stale);
  document.body.classList.toggle("over", status.is_over);
  byId("call").classList.toggle("old", board.is_old);
  byId("call").classList.toggle("waiting", board.is_waiting);
  byId("heading").textContent = board.heading;
  byId("source").textContent = status.source;
  byId("age").textContent = status.age;
  byId("paces").hidden = status.pace === null;
  press(byId("paces"), status.pace);
  fill("call", board.call, tile);
  fitTheRace(board);
  byId("loops").hidden = !board.loops;
  fill("loops", board.loops, (loops) => (loops ? tile(loops) : []));
  byId("camps").hidden = !board.camps.length;
  fill("camp-options", board.camps, (camps) => [element("h2", "Camp at"), ...camps.map(campOption)]);
  fill("tiles", board.tiles, (tiles) => tiles.map((one) => element("section", tile(one))));
  fill("alerts", board.alerts, (alerts) => alerts.map(({ text, level }) => element("li", text, level)));
  fill("notes", board.notes, (notes) => notes.map(note));
  fill("learned", board.learned, table);
  fill("remarks", board.remarks, (remarks) => remarks.map((text) => element("li", text)));
}

// A browser opens only six connections to a host, for all its tabs together. So no tab may hold one open.
async function poll() {
  try {
    const reply = await fetch("status", { signal: AbortSignal.timeout(LOST_AFTER_MS) });
    page.status = await reply.json();
    show(page.status);
    page.heardAt = Date.now();
  } catch (error) {
    console.warn("No status was shown.", error); // If this goes on, `watch` says so on the page.
  }
  setTimeout(poll, POLL_MS);
}

// A phone that leaves the Wi-Fi gets no error, only silence. Its last speed must not look current.
function watch() {
  const silentMs = Date.now() - page.heardAt;
  const isLost = silentMs > LOST_AFTER_MS;
  document.body.classList.toggle("lost", isLost);
  byId("lost").hidden = !isLost;
  if (!isLost) return;
  byId("lost").textContent = `No word from the laptop for ${Math.round(silentMs / 1000)}\u00a0s. All of this is old.`;
}

poll();
setInterval(watch, 250);

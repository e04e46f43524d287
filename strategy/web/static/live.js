// Asks the server for its status, and shows it. Everything is set as text, never as markup.
"use strict";

const LOST_AFTER_MS = 3000;
const POLL_MS = 200;
const SLOW_PLAN_MS = 1500; // Most plans are quicker, and to name each would make the page flicker.
const CLICK_MS = 400; // A click may come this long after the finger has lifted.

const byId = (id) => document.getElementById(id);
const page = { status: null, heardAt: Date.now(), plannedAt: Date.now(), touched: null, releasing: 0 };

function element(tag, content, className = "") {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...[content].flat());
  return made;
}

// Shows a list, with `draw` making each item's element. Only items that have changed are drawn again.
// Nothing changes under a finger, or its click would be lost, or go to another button.
function fill(id, items, draw) {
  const box = byId(id);
  if (box.contains(page.touched)) return;
  items.forEach((item, index) => {
    const shown = JSON.stringify(item);
    const old = box.children[index];
    if (old?.shown === shown) return;
    const made = Object.assign(draw(item), { shown });
    if (old) old.replaceWith(made);
    else box.append(made);
  });
  while (box.children.length > items.length) box.lastChild.remove();
}

function press(group, value) {
  for (const button of group.children) button.setAttribute("aria-pressed", button.value === String(value));
}

function tile({ title, value, lines }) {
  const isWords = /[a-z]{4}/i.test(value);
  const large = element("b", value, isWords ? "words" : "");
  return element("section", [element("h2", title), large, ...lines.map((line) => element("p", line))]);
}

// A click on a button that has a `request` sends it. See tell.js.
function actionButton(content, request) {
  return Object.assign(element("button", content, "changes"), { type: "button", request });
}

function offerButton({ label, note }) {
  return actionButton(label, ["POST", "notes", note]);
}

function notice({ text, detail, level, offers }) {
  const words = element("div", [element("p", text), ...(detail ? [element("small", detail)] : [])]);
  return element("li", [words, element("span", offers.map(offerButton), "offers")], `notice ${level}`);
}

function standingNote([id, text]) {
  return element("li", [element("span", text), actionButton("Undo", ["DELETE", `notes/${id}`])]);
}

function undoneNote([id, text]) {
  return element("li", [element("span", text), actionButton("Redo", ["POST", `notes/${id}/redo`])]);
}

function cardLink([day, words]) {
  return Object.assign(element("a", words), { href: `card?day=${day}`, target: "_blank" });
}

function campOption({ km, name, detail, is_chosen, is_possible }) {
  const button = offerButton({ label: [element("b", name), element("span", detail)], note: { kind: "camp", km } });
  button.setAttribute("aria-pressed", is_chosen);
  return Object.assign(button, { className: "", disabled: is_chosen || !is_possible });
}

// Fills a table from a `Section`, whose `words` are the columns that hold text.
function fillTable(id, { headings, rows, words }) {
  const cell = (tag, text, index) => element(tag, text, words.includes(index) ? "text" : "");
  const row = ([tag, cells]) => element("tr", cells.map((text, index) => cell(tag, text, index)));
  fill(id, [["th", headings], ...rows.map((cells) => ["td", cells])], row);
}

// Shows the latest lines of a list, and folds the others away.
function fillLog(id, notices, latest) {
  fill(id, notices.slice(0, latest), notice);
  fill(`earlier-${id}`, notices.slice(latest), notice);
  byId(`${id}-box`).hidden = !notices.length;
  byId(`earlier-${id}`).parentElement.hidden = notices.length <= latest;
}

// Questions are put one at a time, so that the call stays in sight.
function showFirstQuestion(questions) {
  const count = questions.length > 1 ? `1 of ${questions.length}. ` : "";
  fill("question", questions.slice(0, 1).map((first) => ({ ...first, text: count + first.text })), notice);
}

function show(status) {
  const board = status.board;
  document.body.classList.toggle("stale", status.is_stale);
  document.body.classList.toggle("over", status.is_over);
  byId("call-box").classList.toggle("old", board.is_old);
  byId("call-box").classList.toggle("waiting", board.is_waiting);
  document.title = `${board.call.title} ${board.call.value}, ${status.case}`;
  byId("heading").textContent = board.heading;
  byId("source").textContent = status.source;
  byId("age").textContent = status.age;
  byId("paces").hidden = status.pace === null;
  press(byId("paces"), status.pace);
  fill("call", [board.call], tile);
  if (!status.is_planning) page.plannedAt = Date.now();
  byId("planning").hidden = Date.now() - page.plannedAt < SLOW_PLAN_MS;
  byId("reason").textContent = board.reason;
  fill("cards", board.cards, cardLink);
  fill("tiles", board.tiles, tile);
  fill("alerts", board.alerts, notice);
  showFirstQuestion(board.questions);
  fillLog("events", board.events, 2);
  fillLog("calls", board.calls, 3);
  fill("loops", board.loops ? [board.loops] : [], tile);
  fill("camps", board.camps, campOption);
  fill("notes", board.notes, standingNote);
  fill("undone", board.undone_notes, undoneNote);
  byId("undone-box").hidden = !board.undone_notes.length;
  fillTable("stops", board.stops);
  byId("stops-box").hidden = !board.stops.rows.length;
  fillTable("learned", board.learned);
  fill("remarks", board.remarks, (text) => element("li", text));
  dispatchEvent(new Event("status"));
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
  document.title = "No word from the laptop";
  byId("lost").textContent = `No word from the laptop for ${Math.round(silentMs / 1000)}\u00a0s. All of this is old.`;
}

function releaseLater() {
  page.releasing = setTimeout(() => (page.touched = null), CLICK_MS);
}

addEventListener("pointerdown", ({ target }) => {
  clearTimeout(page.releasing);
  page.touched = target.closest("button");
});
addEventListener("pointerup", releaseLater);
addEventListener("pointercancel", releaseLater);
poll();
setInterval(watch, 250);

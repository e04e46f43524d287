// Asks the server for its status, and has the parts that every page shows it with.
// Everything is set as text, never as markup.
"use strict";

const LOST_AFTER_MS = 3000;
const POLL_MS = 200;
const CLICK_MS = 400; // A click may come this long after the finger has lifted.

const byId = (id) => document.getElementById(id);
const page = { status: null, heardAt: Date.now(), isDone: false, touched: null, releasing: 0 };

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

// Fills a table from a `Section`, whose `words` are the columns that hold text.
function fillTable(id, { headings, rows, words }) {
  const cell = (tag, text, index) => element(tag, text, words.includes(index) ? "text" : "");
  const row = ([tag, cells]) => element("tr", cells.map((text, index) => cell(tag, text, index)));
  fill(id, [["th", headings], ...rows.map((cells) => ["td", cells])], row);
}

function showHeader(status) {
  document.body.classList.toggle("stale", status.is_stale);
  document.body.classList.toggle("over", status.is_over);
  byId("source").textContent = status.source;
  byId("age").textContent = status.age;
  byId("paces").hidden = status.pace === null;
  press(byId("paces"), status.pace);
}

// A browser opens only six connections to a host, for all its tabs together. So no tab may hold one open.
async function poll(show) {
  try {
    const reply = await fetch("status", { signal: AbortSignal.timeout(LOST_AFTER_MS) });
    page.status = await reply.json();
    // A tab may be left open while the laptop goes from a test drive to a race, or back.
    if (Boolean(page.status.is_test_drive) !== Boolean(byId("drive"))) return location.reload();
    showHeader(page.status);
    show(page.status);
    dispatchEvent(new Event("status"));
    page.heardAt = Date.now();
  } catch (error) {
    console.warn("No status was shown.", error); // If this goes on, `watch` says so on the page.
  }
  if (!page.isDone) setTimeout(poll, POLL_MS, show);
}

// A phone that leaves the Wi-Fi gets no error, only silence. Its last speed must not look current.
function watch() {
  const silentMs = Date.now() - page.heardAt;
  const isLost = silentMs > LOST_AFTER_MS && !page.isDone;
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
setInterval(watch, 250);

// Shows the race's status.
"use strict";

const SLOW_PLAN_MS = 1500; // Most plans are quicker, and to name each would make the page flicker.

page.plannedAt = Date.now();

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
  byId("call-box").classList.toggle("old", board.is_old);
  byId("call-box").classList.toggle("waiting", board.is_waiting);
  document.title = `${board.call.title} ${board.call.value}, ${status.case}`;
  byId("heading").textContent = board.heading;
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
}

poll(show);

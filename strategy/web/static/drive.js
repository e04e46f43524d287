// Shows a test drive's status, and handles its Finish button.
"use strict";

const listItem = (text) => element("li", text);

function show({ board, is_over, is_finishing }) {
  page.isDone = is_over; // The command has ended, so the page keeps what it shows.
  document.title = is_over ? "Test drive, finished" : "Test drive";
  byId("finish").disabled = is_finishing;
  byId("finish").hidden = byId("freshness").hidden = is_over;
  byId("headline").textContent = board.heading;
  fill("advice", board.advice, listItem);
  fill("alerts", board.alerts, notice);
  fill("tiles", board.tiles, tile);
  fillTable("columns", board.columns);
  fillTable("car", board.learned);
  byId("car-box").hidden = !board.learned.rows.length;
  // To set the same text again would clear what the user has selected.
  if (byId("table").textContent !== board.table) byId("table").textContent = board.table;
  byId("kept").hidden = !board.table;
  fill("remarks", board.remarks, listItem);
  byId("remarks-box").hidden = !board.remarks.length;
}

byId("finish").addEventListener("click", () => {
  ask("POST", "finish").catch((error) => showReply(error.message, "danger"));
});

poll(show);

// Sends requests to the laptop, and handles the buttons: offers, Undo and Redo, and a rehearsal's pace.
"use strict";

const REPLY_MS = 10000;

const access = { token: "" };
const reply = { hiding: 0 };

// The token leaves the address bar, so that a link passed on from here is read-only.
async function checkAccess() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given) localStorage.setItem("token", given);
  history.replaceState(null, "", location.pathname);
  access.token = localStorage.getItem("token") ?? "";
  const { may_change } = await ask("GET", "access");
  document.body.classList.toggle("read-only", !may_change);
  byId("read-only").hidden = may_change;
}

async function ask(method, address, body) {
  const headers = { authorization: `Bearer ${encodeURIComponent(access.token)}` };
  const sent = body instanceof File ? body : JSON.stringify(body);
  const answer = await fetch(address, { method, headers, body: sent }).catch(() => null);
  if (!answer) throw new Error("The laptop did not answer.");
  if (!answer.ok) throw new Error(await answer.text());
  return answer.json();
}

// Says what came of a click, at the foot of the screen.
function showReply(text, level, buttons = []) {
  const close = Object.assign(element("button", "Close"), { onclick: hideReply });
  clearTimeout(reply.hiding);
  byId("reply").replaceChildren(element("div", text), ...buttons, close);
  Object.assign(byId("reply"), { hidden: false, className: `notice ${level}` });
}

function hideReply() {
  byId("reply").hidden = true;
}

// A finger slips in a moving car, so a note can be undone at once.
function confirmNote({ id, text }) {
  showReply(`Noted: ${text}`, "", [actionButton("Undo", ["DELETE", `notes/${id}`])]);
  reply.hiding = setTimeout(hideReply, REPLY_MS);
}

async function sendRequest(button) {
  button.disabled = true;
  showReply("Planning…", "");
  try {
    const told = await ask(...button.request);
    if (told.id) confirmNote(told);
    else hideReply();
  } catch (error) {
    showReply(error.message, "danger");
  }
  button.disabled = false;
}

addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (button?.request && !button.disabled) sendRequest(button);
});

byId("paces").addEventListener("click", ({ target }) => {
  if (target.matches("button")) ask("POST", "pace", { pace: Number(target.value) });
});

addEventListener("hashchange", checkAccess);
checkAccess();

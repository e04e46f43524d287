// The forms: notes, undoing them, trying a speed, and a rehearsal's pace.
"use strict";

const access = { token: "" };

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
  const reply = await fetch(address, { method, headers, body: body instanceof File ? body : JSON.stringify(body) });
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

// `work` returns the lines to show beneath the form.
async function report(form, button, work) {
  const output = form.querySelector("output");
  const say = (lines, className) => {
    output.className = className;
    output.replaceChildren(...lines.map((line) => element("p", line)));
  };
  button.disabled = true;
  say(["Planning…"], "");
  try {
    say(await work(), "");
  } catch (error) {
    say([error instanceof TypeError ? "The laptop did not answer." : error.message], "refused");
  }
  button.disabled = false;
}

function onSubmit(form, work) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    report(form, form.querySelector("button"), () => work(fields(form)));
  });
}

function fields(form) {
  const filled = [...form.querySelectorAll("input:enabled, select[name]:enabled")].filter((input) => input.value.trim());
  return Object.fromEntries(filled.map((input) => [input.name, valueOf(input)]));
}

function valueOf(input) {
  if (input.type === "file") return input.files[0];
  if (input.type !== "number") return input.value.trim();
  if (input.dataset.unit) return input.valueAsNumber * page.status.board.units[input.dataset.unit];
  return input.valueAsNumber / ("percent" in input.dataset ? 100 : 1);
}

function showFields() {
  for (const label of document.querySelectorAll("[data-for]")) {
    label.hidden = label.control.disabled = !label.dataset.for.split(" ").includes(byId("kind").value);
  }
  byId("tell").querySelector("output").replaceChildren();
}

onSubmit(byId("try"), async (typed) => (await ask("POST", "try", typed)).lines);

onSubmit(byId("tell"), async (typed) => {
  if (typed.file) await ask("POST", `forecast?name=${encodeURIComponent(typed.file.name)}`, typed.file);
  else await ask("POST", "notes", { kind: byId("kind").value, ...typed });
  for (const input of byId("tell").querySelectorAll("input")) input.value = "";
  return [];
});

byId("notes").addEventListener("click", ({ target }) => {
  if (target.matches("button")) report(byId("tell"), target, () => ask("DELETE", `notes/${target.value}`).then(() => []));
});

byId("camps").addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (!button || button.disabled) return;
  report(byId("camps"), button, () => ask("POST", "notes", { kind: "camp", km: Number(button.value) }).then(() => []));
});

byId("paces").addEventListener("click", ({ target }) => {
  if (target.matches("button")) ask("POST", "pace", { pace: Number(target.value) });
});

byId("kind").addEventListener("change", showFields);
addEventListener("hashchange", checkAccess);
showFields();
checkAccess();

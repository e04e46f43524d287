// The two forms: trying a speed, and telling a note. The server describes each note's fields, in web/forms.py.
"use strict";

const CLOCK_PATTERN = "[0-9]{1,2}:[0-9]{2}";
const HOURS_PATTERN = ` *${CLOCK_PATTERN}[^0-9]+${CLOCK_PATTERN} *`;

// The situation and the time for which a tried speed's answer holds.
const trial = { situation: null, until_s: 0 };

function say(form, lines, className = "") {
  const output = form.querySelector("output");
  output.className = className;
  output.replaceChildren(...lines.map((line) => element("p", line)));
}

// `work` returns the lines to show beneath the form.
function onSubmit(form, work) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const button = form.querySelector("button");
    button.disabled = true;
    say(form, ["Planning…"]);
    try {
      say(form, await work());
    } catch (error) {
      say(form, [error.message], "refused");
    }
    button.disabled = false;
  });
}

function makeInput(field) {
  if (field.type === "choice") {
    const choices = field.is_required ? field.choices : [["", field.hint], ...field.choices];
    return element("select", choices.map(([choice, words]) => Object.assign(new Option(words, choice), { choice })));
  }
  const type = field.type === "hours" ? "text" : field.type;
  const input = Object.assign(element("input", []), { type, placeholder: field.hint });
  if (field.type === "hours") Object.assign(input, { pattern: HOURS_PATTERN, title: `Such as ${field.hint}` });
  if (type !== "number") return input;
  return Object.assign(input, { step: field.is_whole ? 1 : "any", min: field.least ?? "", max: field.most ?? "" });
}

function labelledInput(field) {
  const input = Object.assign(makeInput(field), { name: field.name, required: field.is_required, field });
  return element("label", [field.label, input], ["file", "choice"].includes(field.type) ? "wide" : "");
}

function valueOf(input) {
  const { type, scale } = input.field;
  if (type === "file") return input.files[0];
  if (type === "choice") return input.selectedOptions[0].choice;
  if (type === "hours") return input.value.match(new RegExp(CLOCK_PATTERN, "g"));
  return type === "number" ? input.valueAsNumber * scale : input.value.trim();
}

function readFields() {
  const filled = [...byId("fields").querySelectorAll("[name]")].filter((input) => input.value.trim());
  return Object.fromEntries(filled.map((input) => [input.name, valueOf(input)]));
}

function menuGroup(label) {
  const forms = page.status.forms.filter(({ group }) => group === label);
  return Object.assign(element("optgroup", forms.map(({ title, kind }) => new Option(title, kind))), { label });
}

function showForms() {
  const forms = page.status.forms;
  fill("kind", [...new Set(forms.map(({ group }) => group))], menuGroup);
  fill("fields", forms[byId("kind").selectedIndex].fields, labelledInput);
  byId("speed-word").textContent = page.status.board.units.speed;
}

function clearFields() {
  byId("fields").replaceChildren();
  say(byId("tell"), []);
  showForms();
}

function expireTrial() {
  const { situation, time_s } = page.status;
  if (trial.situation === null || (trial.situation === situation && time_s <= trial.until_s)) return;
  trial.situation = null;
  say(byId("try"), []);
}

onSubmit(byId("try"), async () => {
  trial.situation = null;
  const speed_kmh = byId("try").elements.speed_kmh.valueAsNumber * page.status.board.units.kmh;
  const { lines, situation, until_s } = await ask("POST", "try", { speed_kmh });
  // A status that was already on its way may be older than the answer, so wait before comparing them.
  setTimeout(() => Object.assign(trial, { situation, until_s }), 2 * POLL_MS);
  return lines;
});

onSubmit(byId("tell"), async () => {
  const typed = readFields();
  if (typed.path) await ask("POST", `forecast?name=${encodeURIComponent(typed.path.name)}`, typed.path);
  else confirmNote(await ask("POST", "notes", { kind: byId("kind").value, ...typed }));
  clearFields();
  return [];
});

byId("kind").addEventListener("change", clearFields);
addEventListener("status", showForms);
addEventListener("status", expireTrial);

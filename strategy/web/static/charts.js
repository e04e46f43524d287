// Redraws the charts when there is news, but seldom enough to spare a phone's battery.
"use strict";

const REDRAW_MS = 5000;
const charts = { span: "day", shown: "", drawnAt: 0, isBusy: false, isLast: false };

async function draw() {
  const span = charts.span;
  const reply = await fetch(`charts?span=${span}`);
  const { number, figures } = await reply.json();
  // On a touch screen a drag must scroll the page, not zoom a chart.
  const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
  for (const [index, box] of document.querySelectorAll(".chart").entries()) {
    const { data, layout } = figures[index];
    const style = { dragmode, uirevision: span, font: { ...layout.font, size: 13, color: "#000" } };
    await Plotly.react(box, data, { ...layout, ...style }, { responsive: true, displayModeBar: false });
    await new Promise((resume) => setTimeout(resume)); // A new speed may be waiting to be shown.
  }
  charts.shown = `${span} ${number}`;
}

function drawIfDue() {
  const isCurrent = !page.status || charts.isLast || charts.shown === `${charts.span} ${page.status.number}`;
  const mayWait = document.hidden || Date.now() - charts.drawnAt < REDRAW_MS;
  if (isCurrent || charts.isBusy || (mayWait && !page.isDone)) return;
  Object.assign(charts, { isBusy: true, isLast: page.isDone, drawnAt: Date.now() });
  draw()
    .catch((error) => console.warn("The charts were not drawn.", error))
    .finally(() => (charts.isBusy = false));
}

byId("spans")?.addEventListener("click", ({ target }) => {
  if (!target.matches("button")) return;
  Object.assign(charts, { span: target.value, drawnAt: 0 });
  press(byId("spans"), charts.span);
});

setInterval(drawIfDue, 200);

// Shows the channels of the telemetry. It needs only a `ChannelList`, from report/live/channels.py.
"use strict";

function channelRow({ name, reading, verdict, is_suspect, detail, offers }) {
  const parts = [element("b", name), element("span", reading), element("b", verdict), element("small", detail)];
  return element("li", [...parts, element("div", offers.map(offerButton))], is_suspect ? "warning" : "");
}

function showChannels({ summary, rows }) {
  byId("channels-summary").textContent = summary;
  fill("channels", rows, channelRow);
}

addEventListener("status", () => showChannels(page.status.board.channels));

// The live view's text: health, channels, the present gesture and the events.

import { $, electrodeItem, element, percent, sentence, setLargeText, setText } from "./dom.js";

export function showDaemon({ name, alarm, is_flowing: isFlowing, device, quality, model }) {
  document.title = `${alarm ? `${alarm.title} · ` : ""}${name} · emgd monitor`;
  setText("name", name === "emgd" ? "monitor" : name);
  setText("device", device);
  setText("health", alarm ? alarm.state : model ? "Ready" : "Signal only");
  $("health").className = `pill ${alarm ? "bad" : "good"}`;
  $("banner").hidden = !alarm;
  setText("banner-title", alarm?.title ?? "");
  setText("banner-detail", sentence(alarm?.detail ?? ""));
  $("live").classList.toggle("stale", !isFlowing);
  $("calibrate").disabled = !isFlowing;

  $("live").style.setProperty("--lanes", quality.length);
  $("channels").replaceChildren(...quality.map(electrodeItem));
  setText("model", model ? `${model.gestures.length} gestures · ${model.file}` : "");
  setText("energy-note", model ? "logarithmic scale" : "needs a model");
  $("gestures").replaceChildren(...(model?.gestures ?? []).map((text) => element("li", "", text)));
  const lengths = (model?.gestures ?? []).map((text) => Math.min(text.length, 24));
  $("gestures").style.setProperty("--letters", Math.max(1, ...lengths));
  $("no-model").hidden = Boolean(model || alarm);
  $("gauges").hidden = $("thresholds").hidden = !model;
}

export function showPresent(daemon, { gesture, confidence, strength }) {
  const held = daemon.alarm ? null : gesture;
  const idle = daemon.alarm ? "—" : daemon.model ? "rest" : "No model yet";
  setLargeText("gesture", held ?? idle);
  $("gesture").classList.toggle("held", Boolean(held));
  $("gesture").classList.toggle("absent", !daemon.model);
  for (const item of $("gestures").children) item.ariaCurrent = item.textContent === held;
  for (const [id, share] of Object.entries({ confidence, strength })) {
    $(id).value = held ? share : 0;
    setText(`${id}-value`, held ? percent(share) : "–");
  }
}

export function showEvents(events) {
  const rows = events.map(({ kind, text, unix_s: unixS, duration_s: durationS }) => {
    const time = new Date(1000 * unixS).toLocaleTimeString("en-GB");
    const style = { fault: "state bad", ready: "state good" }[kind];
    const held = durationS === null ? "held" : `${durationS.toFixed(1)} s`;
    const cells = [[time], [text, style], [kind === "gesture" ? held : ""]];
    return element("tr", "", ...cells.map(([content, name]) => element("td", name, content)));
  });
  if (!rows.length) rows.push(element("tr", "", element("td", "", "None yet")));
  $("events").replaceChildren(...rows.reverse());
}

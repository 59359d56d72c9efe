// The live view's text: health, channels, the present gesture and the events.

import { $, electrodeItem, element, percent, sentence, setLargeText, setText } from "./dom.js";

export function showDaemon(daemon) {
  const { name, alarm, is_flowing: isFlowing, is_locked: isLocked, device, quality, model } = daemon;
  const state = alarm?.title ?? (isLocked ? "Locked" : "");
  document.title = [state, name, "emgd monitor"].filter(Boolean).join(" · ");
  setText("name", name === "emgd" ? "monitor" : name);
  setText("device", device);
  setText("health", alarm ? alarm.state : isLocked ? "Locked" : model ? "Ready" : "Signal only");
  $("health").className = `pill ${alarm ? "bad" : isLocked ? "warning" : "good"}`;
  $("banner").hidden = !alarm;
  setText("banner-title", alarm?.title ?? "");
  setText("banner-detail", sentence(alarm?.detail ?? ""));
  $("live").classList.toggle("stale", !isFlowing);
  $("calibrate").disabled = !isFlowing;
  $("lock").disabled = isLocked === null;
  setText("lock", isLocked ? "Unlock" : "Lock");
  const wake = model?.wake_gesture;
  $("lock-note").hidden = !wake || Boolean(alarm);
  setText("lock-note", wake ? `Make ${wake} to ${isLocked ? "unlock" : "lock"}.` : "");
  showAdvice(daemon.advice);

  $("live").style.setProperty("--lanes", quality.length);
  $("channels").replaceChildren(...quality.map(electrodeItem));
  const gestures = model?.gestures.filter((text) => text !== wake) ?? [];
  setText("model", model?.file ?? "");
  setText("energy-note", model ? "logarithmic scale" : "needs a model");
  $("gestures").replaceChildren(...gestures.map((text) => element("li", "", text)));
  const lengths = gestures.map((text) => Math.min(text.length, 24));
  $("gestures").style.setProperty("--letters", Math.max(1, ...lengths));
  $("no-model").hidden = Boolean(model || alarm);
  $("gauges").hidden = $("thresholds").hidden = !model;
}

export function showAdvice(advice) {
  $("daemon-advice").hidden = !advice;
  setText("daemon-advice", sentence(advice ?? ""));
}

export function showPresent(daemon, { gesture, confidence, strength }) {
  const held = daemon.alarm ? null : gesture;
  const isLocked = Boolean(daemon.is_locked && daemon.model && !daemon.alarm);
  const idle = daemon.alarm ? "—" : isLocked ? "locked" : daemon.model ? "rest" : "No model yet";
  $("gesture").classList.toggle("locked", isLocked);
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
    const style = { fault: "state bad", ready: "state good", lock: "state warning" }[kind];
    const held = durationS === null ? "held" : `${durationS.toFixed(1)} s`;
    const cells = [[time], [text, style], [kind === "gesture" ? held : ""]];
    return element("tr", "", ...cells.map(([content, name]) => element("td", name, content)));
  });
  if (!rows.length) rows.push(element("tr", "", element("td", "", "None yet")));
  $("events").replaceChildren(...rows.reverse());
}

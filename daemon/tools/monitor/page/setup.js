// The form that plans a calibration. The server checks every plan and times it.

import { $, element, minutes, sentence, setText } from "./dom.js";

const form = $("setup");
let presets = {};
let model = null;

// Resolves to the server's answer; a refusal is thrown with its reason.
export async function ask(path, body) {
  const response = await fetch(path, { method: "POST", body: JSON.stringify(body ?? {}) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export async function prepareSetup(daemon) {
  const choices = await ask("calibration/choices");
  if (!Object.keys(presets).length) {
    presets = choices.presets;
    for (const [name, gestures] of Object.entries(presets)) {
      const radio = Object.assign(element("input"), { type: "radio", name: "choice", value: name });
      const text = [element("b", "", name), element("span", "", gestures.join(", "))];
      $("own-choice").before(element("label", "choice", radio, ...text));
    }
    $("repetitions").value = choices.repetitions;
    $("hold").value = choices.hold_s;
  }
  ({ model } = daemon);
  $("short-choice").hidden = $("same-choice").hidden = !model;
  $("moving-warning").hidden = !choices.moving_warning;
  $("wake").value = model?.wake_gesture ?? "";
  setText("short-note", "One repetition of each gesture adapts the present model");
  setText("same-note", model ? starters().join(", ") : "");
  setText("moving-warning", choices.moving_warning);
  form.elements.choice.value = model ? "same" : Object.keys(presets)[0];
  await send("calibration/duration", showDuration);
}

const starters = () => model.gestures.filter((name) => name !== model.wake_gesture);

function readPlan() {
  const choice = form.elements.choice.value;
  const own = $("own").value.split(",").map((name) => name.trim()).filter(Boolean);
  const names = choice === "own" ? own : (presets[choice] ?? starters());
  const wake = choice === "short" ? model.wake_gesture : $("wake").value.trim() || null;
  return {
    gestures: wake && !names.includes(wake) ? [...names, wake] : names,
    wake,
    has_movement: $("movement").checked,
    repetitions: Math.round($("repetitions").valueAsNumber) || 0,
    hold_s: $("hold").valueAsNumber || 0,
    is_short: choice === "short",
  };
}

function showDuration({ duration_s: durationS }) {
  setText("duration", `Takes ${minutes(durationS)} min`);
}

async function send(path, then) {
  const plan = readPlan();
  // The short form ignores these, so their values would mislead.
  for (const id of ["repetitions", "wake", "movement"]) {
    $(id).disabled = $(id).closest("label").hidden = plan.is_short;
  }
  $("wake-note").hidden = plan.is_short;
  try {
    const answer = await ask(path, plan);
    $("setup-error").hidden = true;
    then?.(answer);
  } catch (error) {
    setText("duration", "");
    // A list that is still being typed is no mistake yet.
    if (then) return;
    setText("setup-error", sentence(error.message));
    $("setup-error").hidden = false;
  }
}

$("own").addEventListener("input", () => {
  form.elements.choice.value = "own";
});
form.addEventListener("input", () => send("calibration/duration", showDuration));
form.addEventListener("submit", (event) => {
  event.preventDefault();
  send("calibration/start");
});

// Shows the calibration that the server runs. It holds no timing or judgement of its own.

import { $, electrodeItem, element, minutes, sentence, setLargeText, setText } from "./dom.js";
import { showResult } from "./result.js";
import { ask, prepareSetup } from "./setup.js";

const VIEWS = ["setup", "cue", "question", "training", "stopped", "result"];
const dialog = $("calibration");
let view = null;

export const isCalibrating = () => view !== null;

function show(wanted) {
  if (wanted === view) return;
  view = wanted;
  $("refusal").hidden = true;
  for (const id of VIEWS) $(id).hidden = id !== view;
  if (!view) {
    dialog.close();
    return;
  }
  if (!dialog.open) dialog.showModal();
  // No button has the focus during the cues, since one of the activities is typing.
  const first = view === "setup" ? ":checked" : ".primary:not([hidden])";
  (view === "cue" ? $(view) : $(view).querySelector(first))?.focus({ preventScroll: true });
}

export async function openSetup(daemon) {
  await prepareSetup(daemon);
  show("setup");
}

// Without the monitor no cue is true any more, and the banner must be seen.
export const hideCalibration = () => show(null);

export function showCalibration(state) {
  if (state.stage === "recording") {
    if (state.prompt.question) showQuestion(state.prompt.question);
    else showCue(state.prompt);
  } else if (state.stage === "result") {
    showResult(state);
    show("result");
  } else if (state.stage === "stopped") {
    setText("stopped-reason", sentence(state.message));
    show("stopped");
  } else {
    show(state.stage === "training" ? "training" : null);
  }
}

function showCue(prompt) {
  $("stage").dataset.phase = prompt.phase;
  setText("cue-verb", prompt.verb);
  setLargeText("cue-name", prompt.subject);
  setText("cue-hint", prompt.hint);
  setText("cue-note", prompt.note);
  $("cue-note").className = prompt.is_repeat ? "warning" : "";
  $("skip").hidden = !prompt.can_skip;
  setText("cue-count", prompt.position);
  setText("cue-left", `${minutes(prompt.total_left_s)} left`);
  $("cue-progress").value = prompt.progress;
  $("level").value = prompt.level;
  setText("timer-value", `${Math.ceil(prompt.left_s)}`);
  $("timer-arc").style.strokeDasharray = `${prompt.left_s / (prompt.duration_s || 1)} 1`;
  show("cue");
}

function showQuestion({ title, electrodes, findings }) {
  setText("question-title", title);
  $("electrodes").replaceChildren(...electrodes.map(electrodeItem));
  $("findings").replaceChildren(...findings.map((text) => element("li", "", text)));
  show("question");
}

function showRefusal(error) {
  setText("refusal", sentence(error.message));
  $("refusal").hidden = false;
}

function act(action) {
  if (view === "setup") show(null);
  else ask(`calibration/${action}`).catch(showRefusal);
}

dialog.addEventListener("click", (event) => {
  const action = event.target.closest("[data-action]")?.dataset.action;
  if (action) act(action);
});
// The dialog's own cancel event cannot be refused twice in a row.
document.addEventListener("keydown", (event) => {
  if (event.key !== "Escape" || !view) return;
  event.preventDefault();
  if (view !== "training") act(view === "cue" || view === "question" ? "stop" : "close");
});
dialog.addEventListener("close", () => {
  if (view === "setup") show(null);
  else if (view) dialog.showModal();
});

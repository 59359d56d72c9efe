// Connects to the monitor and draws. The page asks for each message from its drawing loop, so a
// hidden or stalled tab asks for nothing, and nothing queues up on either side.

import { hideCalibration, isCalibrating, openSetup, showCalibration } from "./calibration.js";
import { $ } from "./dom.js";
import { COLUMNS_PER_S, History } from "./history.js";
import { showAdvice, showDaemon, showEvents, showPresent } from "./live.js";
import { drawPlots, readColours } from "./plots.js";
import { forgetScale } from "./scale.js";
import { ask } from "./setup.js";

const SILENCE_MS = 3000;
const RECONNECT_MS = 1000;
const LAG_COLUMNS = 6; // scrolling stays smooth between messages
const NO_MONITOR = {
  state: "Offline",
  title: "Monitor gone",
  detail: "This page has lost its server and shows nothing live. Start it again with: emgd monitor",
};

let daemon = { name: "emgd", alarm: null, device: "", unit: "", quality: [], model: null };
let history = new History(0, 0);
let kind = "raw";
let socket = null;
let askedMs = null;
let head = 0;
let lastFrameMs = 0;

function connect() {
  const opened = new WebSocket(new URL("live", location.href.replace(/^http/, "ws")));
  opened.onopen = () => {
    socket = opened;
    askedMs = null;
    history = new History(0, 0);
  };
  opened.onmessage = ({ data }) => {
    askedMs = null;
    take(JSON.parse(data));
  };
  opened.onclose = () => {
    socket = null;
    showOffline();
    setTimeout(connect, RECONNECT_MS);
  };
}

function showOffline() {
  const offline = { ...daemon, alarm: NO_MONITOR, is_flowing: false, is_locked: null, advice: null };
  hideCalibration();
  showDaemon(offline);
  showPresent(offline, {});
}

// A message holds only the parts that changed.
function take(message) {
  if (message.daemon) showDaemon((daemon = message.daemon));
  if (message.events) showEvents(message.events);
  if (message.calibration) showCalibration(message.calibration);
  showPresent(daemon, message.present);

  const { n_channels: nChannels, first, columns } = message.traces;
  if (nChannels !== history.channels.length || kind !== message.traces.kind) forgetScale();
  if (nChannels !== history.channels.length || first !== history.stop) {
    history = new History(nChannels, first);
  }
  ({ kind } = message.traces);
  const bytes = Uint8Array.from(atob(columns), (letter) => letter.charCodeAt(0));
  history.append(new Float32Array(bytes.buffer));
}

function frame(nowMs) {
  requestAnimationFrame(frame);
  const elapsedMs = nowMs - lastFrameMs;
  lastFrameMs = nowMs;
  if (socket && askedMs === null) {
    socket.send("next");
    askedMs = nowMs;
  } else if (elapsedMs > SILENCE_MS / 2) {
    askedMs = nowMs; // the tab slept, not the server
  } else if (socket && nowMs - askedMs > SILENCE_MS) {
    socket.close();
    socket = null;
    showOffline();
  }

  const target = history.stop - LAG_COLUMNS;
  head += (COLUMNS_PER_S * elapsedMs) / 1000 + 0.05 * (target - head);
  head = Math.abs(target - head) > COLUMNS_PER_S / 2 ? target : Math.min(head, history.stop);
  if (!isCalibrating()) drawPlots(history, Math.floor(head), daemon, kind);
}

const prefersDark = matchMedia("(prefers-color-scheme: dark)");

function setTheme(theme) {
  if (theme) document.documentElement.dataset.theme = theme;
  readColours();
}

$("theme").addEventListener("click", () => {
  const isDark = (localStorage.theme ?? (prefersDark.matches ? "dark" : "light")) === "dark";
  setTheme((localStorage.theme = isDark ? "light" : "dark"));
});
$("lock").addEventListener("click", () => {
  $("lock").blur(); // a wearer who goes on to type must not press it again with a space
  ask(daemon.is_locked ? "unlock" : "lock").catch((error) => showAdvice(error.message));
});
$("calibrate").addEventListener("click", () => openSetup(daemon));
prefersDark.addEventListener("change", readColours);
document.addEventListener("keydown", (event) => {
  if (isCalibrating() || event.ctrlKey || event.metaKey || event.altKey) return;
  $({ c: "calibrate", t: "theme" }[event.key.toLowerCase()])?.click();
});

setTheme(localStorage.theme);
connect();
requestAnimationFrame(frame);

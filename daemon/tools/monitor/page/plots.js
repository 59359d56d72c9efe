// Draws the traces and the energy. Both share one time axis, with the present at the right.

import { $, setText } from "./dom.js";
import { COLUMNS_PER_S, N_KEPT, N_VISIBLE } from "./history.js";
import { chooseRange, measure } from "./scale.js";

const AXIS_HEIGHT = 18;
const FONT = '12px system-ui, "Liberation Sans", sans-serif';

const colours = {};

export function readColours() {
  const probe = $("traces");
  for (const name of ["card", "line", "text", "muted", "accent", "tint", "warning", "bad"]) {
    probe.style.color = `var(--${name})`;
    colours[name] = getComputedStyle(probe).color;
  }
}

// `head` is the column at the right edge.
export function drawPlots(history, head, daemon, kind) {
  const first = Math.max(history.first, head - N_VISIBLE);
  const view = { history, first, head, daemon, spans: gestureSpans(history, first, head) };
  drawTraces(view, kind === "envelope");
  drawEnergy(view);
}

function gestureSpans({ gesture }, first, head) {
  const spans = [];
  for (let column = first; column < head; column += 1) {
    const code = gesture[column % N_KEPT];
    const last = spans.at(-1);
    if (last?.code === code && last.stop === column) last.stop += 1;
    else if (code > 0) spans.push({ code, first: column, stop: column + 1 });
  }
  return spans;
}

// Clears a canvas down to its time grid and the shading of gestures. Units are device pixels.
function begin(canvas, { head, spans }, axisHeight) {
  const ratio = window.devicePixelRatio;
  const width = Math.round(canvas.clientWidth * ratio);
  const fullHeight = Math.round(canvas.clientHeight * ratio);
  if (canvas.width !== width || canvas.height !== fullHeight) {
    Object.assign(canvas, { width, height: fullHeight });
  }
  const pen = canvas.getContext("2d", { alpha: false });
  const height = fullHeight - axisHeight * ratio;
  const x = (column) => Math.round(width * (1 - (head - column) / N_VISIBLE));
  pen.fillStyle = colours.card;
  pen.fillRect(0, 0, width, fullHeight);
  pen.fillStyle = colours.tint;
  for (const span of spans) pen.fillRect(x(span.first), 0, x(span.stop) - x(span.first), height);
  pen.fillStyle = colours.line;
  for (let age = 0; age <= N_VISIBLE; age += COLUMNS_PER_S) {
    pen.fillRect(Math.min(x(head - age), width - 1), 0, 1, height);
  }
  return { pen, x, width, height, ratio };
}

function write({ pen, ratio }, text, x, y, colour, align, maxWidth) {
  pen.save();
  pen.scale(ratio, ratio);
  Object.assign(pen, { font: FONT, fillStyle: colour, textAlign: align, textBaseline: "top" });
  if (!maxWidth || pen.measureText(text).width * ratio < maxWidth) {
    pen.fillText(text, x / ratio, y / ratio + 4);
  }
  pen.restore();
}

function drawTraces(view, isEnvelope) {
  const { history, first, head, daemon } = view;
  const { pen, x, height, ratio } = begin($("traces"), view, 0);
  const lane = height / history.channels.length;
  const measures = history.channels.map((channel) => measure(channel, first, head, isEnvelope));
  const range = chooseRange(measures, isEnvelope);
  const unit = daemon.unit === "microvolts" ? "µV" : daemon.unit;
  const figure = range.toLocaleString("en", { maximumSignificantDigits: 2 });
  setText("scale", range ? `lane height ${figure} ${unit}` : "");

  const faults = { flat: colours.bad, rail: colours.bad, hum: colours.warning };
  const thickness = Math.ceil(ratio * (lane > 80 * ratio ? 2 : 1));
  history.channels.forEach(({ low, high, baseline }, index) => {
    const top = Math.round(index * lane) + 1;
    const bottom = Math.round((index + 1) * lane) - 2;
    const zero = top + (bottom - top) * (isEnvelope ? 0.95 : 0.5);
    const gain = lane / (range || 1);
    const { floor } = measures[index];
    const quality = daemon.quality[index];
    pen.fillStyle = faults[quality] ?? colours.accent;
    // Bars on whole pixels draw many times faster than a jagged, smoothed path.
    for (let column = first; column < head; column += 1) {
      const at = column % N_KEPT;
      if (Number.isNaN(low[at])) continue;
      const origin = isEnvelope ? floor : baseline[at];
      const upper = Math.max(top, Math.min(bottom, Math.round(zero - gain * (high[at] - origin))));
      const lower = Math.max(top, Math.min(bottom, Math.round(zero - gain * (low[at] - origin))));
      const left = x(column);
      pen.fillRect(left, upper, Math.max(x(column + 1) - left, 1), lower - upper + thickness);
    }
  });
}

function drawEnergy(view) {
  const { history, first, head, daemon, spans } = view;
  const canvas = begin($("energy"), view, AXIS_HEIGHT);
  const { pen, x, width, height, ratio } = canvas;
  for (let age = 0; age <= N_VISIBLE; age += 2 * COLUMNS_PER_S) {
    const align = { 0: "right", [N_VISIBLE]: "left" }[age] ?? "center";
    const label = age ? `−${age / COLUMNS_PER_S} s` : "now";
    write(canvas, label, x(head - age), height, colours.muted, align);
  }
  const { model } = daemon;
  if (!model) return;

  let most = 30 * model.open_energy;
  for (let column = first; column < head; column += 1) {
    if (history.energy[column % N_KEPT] > most) most = history.energy[column % N_KEPT];
  }
  const least = model.close_energy > 0 ? model.close_energy / 8 : most / 1e4;
  const room = height - (AXIS_HEIGHT + 4) * ratio;
  const share = (energy) => Math.log(Math.max(energy / least, 1)) / Math.log(most / least);
  const y = (energy) => height - ratio - room * share(energy);

  const line = (colour, dashes, trace) => {
    pen.beginPath();
    trace();
    pen.setLineDash(dashes.map((length) => length * ratio));
    Object.assign(pen, { strokeStyle: colour, lineWidth: 1.5 * ratio, lineJoin: "bevel" });
    pen.stroke();
  };
  const level = (energy) => () => {
    pen.moveTo(0, y(energy));
    pen.lineTo(width, y(energy));
  };
  line(colours.warning, [7, 4], level(model.open_energy));
  line(colours.muted, [2, 3], level(model.close_energy));
  line(colours.text, [], () => {
    let isBroken = true;
    for (let column = first + (first % 2); column < head; column += 2) {
      const energy = history.energy[column % N_KEPT];
      if (!Number.isNaN(energy)) pen[isBroken ? "moveTo" : "lineTo"](x(column), y(energy));
      isBroken = Number.isNaN(energy);
    }
  });
  spans.forEach((span, index) => {
    const left = x(span.first) + 5 * ratio;
    const space = x(spans[index + 1]?.first ?? head) - left;
    write(canvas, model.gestures[span.code - 1] ?? "", left, 0, colours.text, "left", Math.max(space, 1));
  });
}

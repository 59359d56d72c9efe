// Chooses one scale for all lanes, so that electrodes can be compared.

import { N_KEPT } from "./history.js";

const BLOCK_COLUMNS = 20;
const NOISE_SHARE = 0.1; // of a lane at most, so that rest looks like rest
const MEMORY_S = 45;

let peak = 0;
let noise = Infinity;
let lastS = 0;

export function forgetScale() {
  peak = 0;
  noise = Infinity;
}

// A channel's floor, its ripple at the quietest, and the room that it needs.
export function measure({ low, high }, first, head, isEnvelope) {
  let [floor, ceiling, quietest, loudest, sum] = [Infinity, -Infinity, Infinity, 0, 0];
  for (let column = first; column < head; column += 1) {
    const at = column % N_KEPT;
    if (low[at] < floor) floor = low[at];
    if (high[at] > ceiling) ceiling = high[at];
    sum += high[at] - low[at];
    // Means over blocks look past single spikes.
    if ((column - first + 1) % BLOCK_COLUMNS === 0) {
      const ripple = sum / BLOCK_COLUMNS;
      if (ripple < quietest) quietest = ripple;
      if (ripple > loudest) loudest = ripple;
      sum = 0;
    }
  }
  return { floor, quietest, extent: isEnvelope ? 1.1 * (ceiling - floor) : 1.6 * loudest };
}

// The height of a lane, in the signal's unit; 0 until there is something to go by.
export function chooseRange(measures, isEnvelope) {
  const ranked = (key, share) =>
    measures.map((one) => one[key]).sort((a, b) => a - b)[Math.round(share * (measures.length - 1))];
  const nowS = performance.now() / 1000;
  const fading = Math.exp(Math.max(lastS - nowS, -MEMORY_S) / MEMORY_S);
  lastS = nowS;
  // A loose electrode among many must not set the scale.
  peak = Math.max(ranked("extent", isEnvelope ? 1 : 0.85) ?? 0, peak * fading);
  noise = Math.min(ranked("quietest", 0.5) || Infinity, noise / fading);
  const needed = Math.max(peak, Number.isFinite(noise) ? noise / NOISE_SHARE : 0);
  if (!(needed > 0)) return 0;
  const decade = 10 ** Math.floor(Math.log10(needed));
  const step = [1, 1.5, 2, 3, 5, 7].find((factor) => factor * decade >= needed) ?? 10;
  return Number((step * decade).toPrecision(2));
}

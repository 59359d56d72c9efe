// The last seconds of signal, in rings of fixed size. A column is 10 ms: see traces.py.

export const COLUMNS_PER_S = 100;
export const N_VISIBLE = 8 * COLUMNS_PER_S;
export const N_KEPT = 1024;
const BASELINE_STEP = 0.15;

export class History {
  constructor(nChannels, first) {
    const ring = () => new Float32Array(N_KEPT);
    this.channels = Array.from({ length: nChannels }, () => ({
      low: ring(),
      high: ring(),
      baseline: ring(),
    }));
    this.energy = ring();
    this.gesture = ring();
    this.first = this.stop = first;
  }

  // Each column is the lows of all channels, their highs, the energy and the gesture.
  append(values) {
    const nChannels = this.channels.length;
    for (let from = 0; from < values.length; from += 2 * nChannels + 2) {
      const at = this.stop % N_KEPT;
      const before = (at + N_KEPT - 1) % N_KEPT;
      this.channels.forEach(({ low, high, baseline }, index) => {
        low[at] = values[from + index];
        high[at] = values[from + nChannels + index];
        // A quick running mean: offsets and drift can be a thousand times the signal.
        const middle = (low[at] + high[at]) / 2;
        const last = this.stop > this.first ? baseline[before] : NaN;
        baseline[at] = Number.isNaN(last) ? middle : last + BASELINE_STEP * (middle - last);
      });
      this.energy[at] = values[from + 2 * nChannels];
      this.gesture[at] = values[from + 2 * nChannels + 1];
      this.stop += 1;
    }
    this.first = Math.max(this.first, this.stop - N_KEPT);
  }
}

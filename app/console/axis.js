// A chart's axis: round ends, ticks, and the map from values to pixels.

import { number, scientific } from "./format.js";

function linearTicks(low, high, most, isWhole) {
  const rough = Math.max((high - low || 1) / most, isWhole ? 1 : 0);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step - 1e-9)];
  return Array.from({ length: Math.max(last - first, 1) + 1 }, (_, at) => (first + at) * step);
}

/** `options` may have log, whole, min, max and format. The axis runs from pixel `from` to `to`. */
export function axis(options, values, from, to, spacing) {
  const usable = values.filter((value) => Number.isFinite(value) && (!options.log || value > 0));
  if (!usable.length) usable.push(1);
  const most = Math.max(Math.abs(to - from) / spacing, 2);
  const [warp, unwarp] = options.log ? [Math.log10, (it) => 10 ** it] : [Number, Number];
  let low = warp(options.min ?? (options.log ? Math.min(...usable) : 0));
  let high = warp(options.max ?? Math.max(...usable));
  let ticks;
  if (options.log) {
    low = Math.floor(low + 1e-9);
    high = Math.max(Math.ceil(high - 1e-9), low + 1);
    const step = Math.ceil((high - low) / most);
    ticks = Array.from(
      { length: Math.floor((high - low) / step) + 1 },
      (_, at) => high - at * step,
    );
  } else {
    ticks = linearTicks(low, high, most, options.whole);
    high = options.max ?? ticks.at(-1);
    ticks = ticks.filter((tick) => tick <= high * (1 + 1e-9));
  }
  return {
    ticks: ticks.map(unwarp),
    format: options.format ?? (options.log ? scientific : number),
    // Zero on a log scale is far below the frame, so a line to it leaves the chart.
    place: (value) =>
      from + (to - from) * Math.min(Math.max((warp(value) - low) / (high - low), -9), 9),
    valueAt: (pixel) => unwarp(low + ((pixel - from) / (to - from)) * (high - low)),
  };
}

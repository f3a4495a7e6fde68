// Gain, SNR and latency against the trial's number. A click picks a trial, and a drag zooms in.

import { bars, button, caption, chart, colour, element, facts, number, panel } from "./page.js";

const STAGES = { locate: colour.grey, plan: colour.blue, air: colour.sky, decide: colour.orange, hold: colour.pink, store: colour.amber };
const LEAST_BAR = 0.03; // so that one failure among thousands still shows

export function historyPanels(choose, zoom) {
  let shown = null;
  let marked = null;

  function markTrial(plot) {
    if (marked == null) return;
    const { left, top, width, height } = plot.bbox;
    const x = plot.valToPos(marked, "x", true);
    if (x < left || x > left + width) return;
    plot.ctx.fillStyle = colour.ink;
    plot.ctx.fillRect(Math.round(x), top, uPlot.pxRatio, height);
  }

  function zoomIn(plot) {
    const [start, stop] = [plot.select.left, plot.select.left + plot.select.width].map((x) => plot.posToVal(x, "x"));
    if (!plot.select.width) return;
    plot.setSelect({ left: 0, width: 0 }, false);
    zoom({ start: Math.max(0, Math.floor(start)), stop: Math.ceil(stop) + 1 });
  }

  function overTrials(parent, options) {
    const when = (index) => (shown?.means.time_s[index] ? ` at ${new Date(1e3 * shown.means.time_s[index]).toLocaleTimeString()}` : "");
    const plot = chart(parent, {
      x: "Trial",
      padding: [8, 24, 0, 0],
      xSeries: { value: (_, trial, __, index) => (trial == null ? "" : number(trial) + when(index)) },
      xAxis: { space: 70, incrs: Array.from({ length: 33 }, (_, step) => [1, 2, 5][step % 3] * 10 ** Math.floor(step / 3)) },
      cursor: { drag: { x: true, setScale: false, dist: 8 }, bind: { dblclick: () => () => zoom({}) } },
      hooks: { draw: [markTrial], setSelect: [zoomIn] },
      ...options,
      scales: { x: { range: () => (shown ? [shown.start - 0.5, shown.stop - 0.5] : [0, 1]) }, ...options.scales },
    });
    plot.root.parentElement.classList.add("pick");
    plot.over.addEventListener("click", (event) => choose(Math.round(plot.posToVal(event.offsetX, "x"))));
    return plot;
  }

  const whole = button("Whole run", () => zoom({}));
  whole.hidden = true;
  const gainPanel = panel("Gain", "third", whole);
  const share = (label, name, fill) => ({
    label,
    ...bars(fill),
    value: (_, drawn, __, index) => (drawn == null ? "" : number(100 * shown.means[name][index], 2, "%")),
  });
  const line = (label, stroke, more = {}) => ({ label, stroke, width: 1.2, points: { size: 4, fill: stroke, filter: alone, show: true }, ...more });
  const gain = overTrials(gainPanel, {
    y: "Gain, or share of trials",
    series: [share("no lock", "unlocked", colour.amber), share("failed", "failed", colour.orange), line("gain", colour.blue, { decimals: 3 })],
    scales: { y: { range: [0, 1.03] } },
  });
  const showBins = caption(gainPanel);
  const snr = overTrials(panel("SNR", "third"), {
    y: "SNR of one pilot (dB)",
    series: [line("true or measured", colour.green, { decimals: 1 }), line("told", colour.ink, { decimals: 1, dash: [4, 4] })],
    scales: { y: { range: (_, low, high) => [Math.floor(low ?? 0) - 1, Math.ceil(high ?? 0) + 1] } },
  });
  const latencyPanel = panel("Latency by stage", "third");
  // Each area is the sum up to its stage, and the tallest is drawn first.
  const stack = Object.keys(STAGES).reverse();
  const latency = overTrials(latencyPanel, {
    y: "Mean time (ms)",
    legend: { show: false },
    series: stack.map((stage) => ({ label: stage, fill: STAGES[stage], width: 0, paths: uPlot.paths.bars({ size: [1, Infinity] }), points: { show: false } })),
    scales: { y: { range: (_, __, high) => [0, 1.05 * (high || 1)] } },
  });
  const showStages = facts(latencyPanel, "across caption");
  const showSample = caption(latencyPanel);
  const plots = [gain, snr, latency];

  function key(stage) {
    const swatch = element("span", "", "■ ");
    swatch.style.color = STAGES[stage];
    return element("span", "", swatch, stage);
  }

  return {
    show(history, zoomed) {
      shown = history;
      whole.hidden = !zoomed;
      const { trial, means, latency_ms } = history;
      const visible = (shares) => shares.map((each) => (each ? Math.max(each, LEAST_BAR) : null));
      gain.setData([trial, visible(means.unlocked), visible(means.failed), means.gain]);
      snr.setData([trial, means.snr_db, means.told_snr_db]);
      const upTo = (index) => trial.map((_, bin) => stack.slice(index).reduce((sum, stage) => sum + means[stage][bin], 0) || null);
      latency.setData([trial, ...stack.map((_, index) => upTo(index))]);
      showBins(`${history.width > 1 ? `Means of ${number(history.width)} trials. ` : ""}Click for a trial, drag to zoom.`);
      showStages(Object.keys(STAGES).map((stage) => [key(stage), number(latency_ms[stage]?.[0], 2)]));
      const sample = history.sampled < history.stop - history.start ? `, from ${number(history.sampled)} trials` : "";
      showSample(latency_ms.whole ? `Medians in ms${sample}. The 99th percentile of the whole is ${number(latency_ms.whole[1], 2)} ms.` : "");
    },
    mark(trial) {
      if (trial === marked) return;
      marked = trial;
      for (const plot of plots) plot.redraw(false);
    },
  };
}

/** The points that no line reaches, which would otherwise not be drawn at all. */
function alone(plot, series) {
  const values = plot.data[series];
  return [...values.keys()].filter((index) => values[index] != null && values[index - 1] == null && values[index + 1] == null);
}

// One trial: the prior, the pilots and the measured power of each beam, one above the other.

import { bars, button, caption, chart, colour, dots, element, facts, number, panel } from "./page.js";

const RANGE_DB = 30;

export function trialPanel(choose) {
  let trial = { beams: [], slots: [], row: {} };
  const field = Object.assign(element("input"), { type: "number", min: 0, id: "trial", ariaLabel: "Trial" });
  field.addEventListener("change", () => choose(field.value === "" ? null : Math.round(field.valueAsNumber)));
  const step = (label, name, by) => Object.assign(button(label, () => choose(trial.row.trial + by)), { ariaLabel: name });
  const follow = button("Latest", () => choose(null));
  const section = panel("Trial", "half", step("‹", "Previous trial", -1), field, step("›", "Next trial", 1), follow);
  const showFacts = facts(section, "across");
  const charts = section.appendChild(element("div"));

  function markBeams(plot) {
    const { top, height } = plot.bbox;
    if (trial.held == null) return;
    const [left, right] = [-0.5, 0.5].map((side) => plot.valToPos(trial.held + side, "x", true));
    plot.ctx.fillStyle = "#f0e44299";
    plot.ctx.fillRect(left, top, Math.max(right - left, 2), height);
  }

  // A series holds one value for a beam, and a beam may be measured in several rounds.
  function drawEarlierRounds(plot) {
    const { ctx } = plot;
    ctx.fillStyle = `${colour.blue}55`;
    for (const { place, power_db } of trial.slots.filter((slot) => slot.power_db >= floor)) {
      ctx.beginPath();
      ctx.arc(plot.valToPos(place, "x", true), plot.valToPos(power_db, "y", true), 2.5 * uPlot.pxRatio, 0, 2 * Math.PI);
      ctx.fill();
    }
  }

  let [floor, ceiling] = [-RANGE_DB, 0];
  const name = (_, place) => trial.beams[place] ?? "";
  const byBeam = (options) =>
    chart(charts, {
      xSeries: { label: "Beam", value: name },
      xAxis: { size: 4, values: () => [], incrs: [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 4096], space: 42, ...options.ticks },
      legend: { show: false },
      padding: [6, 8, 0, 0],
      hooks: { drawAxes: [markBeams], draw: options.draw ?? [] },
      ...options,
      scales: { x: { range: () => [-0.7, trial.beams.length - 0.3] }, y: { range: options.range ?? ((_, __, most) => [0, 1.05 * (most || 1)]) } },
    });
  const prior = byBeam({ y: "Prior", height: 78, series: [{ label: "prior", ...bars(colour.grey) }] });
  const pilots = byBeam({ y: "Pilots", height: 78, series: [{ label: "pilots", ...bars(colour.blue) }] });
  const power = byBeam({
    x: "Beam",
    y: "Power (dB)",
    height: 165,
    ticks: { size: 24, values: (plot, places) => places.map((place) => name(plot, place)) },
    legend: { show: true },
    draw: [drawEarlierRounds],
    range: () => [floor - 2, ceiling + 3],
    series: [
      { label: "true", ...dots(colour.ink, 3), decimals: 1 },
      { label: "best", ...dots(colour.green, 10), decimals: 1 },
      { label: "measured", ...dots(colour.blue), decimals: 1 },
    ],
  });
  const showCaption = caption(section);

  return {
    show(answer, following) {
      trial = answer;
      const { row, beams, slots, true_db } = trial;
      follow.setAttribute("aria-pressed", following);
      if (document.activeElement !== field || !following) field.value = row.trial;
      showFacts(factsOf(trial));
      charts.hidden = row.failure != null;
      const places = [...beams.keys()];
      const measured = places.map(() => null);
      for (const slot of slots) measured[slot.place] = slot.power_db;
      const levels = [...slots.map((slot) => slot.power_db), ...true_db].filter((level) => level != null);
      ceiling = levels.length ? Math.max(...levels) : 0;
      floor = Math.min(ceiling - RANGE_DB, ...measured.filter((level) => level != null));
      power.axes[0].label = trial.axis;
      prior.setData([places, trial.prior]);
      pilots.setData([places, trial.pilots]);
      const best = places.map((place) => (place === trial.best ? true_db[place] : null));
      power.setData([places, true_db.map((level) => (level >= floor ? level : null)), best, measured]);
      const lines = [
        "Yellow is the held beam. Power counts from the noise of one pilot.",
        row.rounds > 1 && "Pale dots are earlier rounds.",
        beams.some((beam) => beam.includes("w")) && "A w marks a wide beam.",
        !trial.all_beams && "Only likely, probed and strong beams are shown.",
      ];
      showCaption(charts.hidden ? "" : lines.filter(Boolean).join(" "));
    },
  };
}

function factsOf({ row, latency_ms }) {
  const when = row.time_s != null && ["at", new Date(1e3 * row.time_s).toLocaleString()];
  const retries = row.retries > 0 && ["retries", number(row.retries), "warn"];
  if (row.failure != null) return [["failed", row.failure, "bad"], retries, when];
  const decimals = row.geographic ? 6 : 1;
  const score = [["best", row.best_beam], ["gain", number(row.gain, 2), row.miss ? "warn" : "good"]];
  return [
    ["held", row.beam],
    ...(row.gain == null ? [["gain", row.reference === "left out" ? "left out by design" : "unscored"]] : score),
    row.reference_age_s != null && ["sweep", `${row.reference}, ${number(1e3 * row.reference_age_s, 1, " ms")} old`],
    row.confidence != null && ["confidence", number(row.confidence, 2)],
    row.snr_db != null && ["SNR", number(row.snr_db, 1, " dB")],
    ["pilots", `${number(row.pilots)}${row.rounds > 1 ? ` in ${row.rounds} rounds` : ""}`],
    row.locked === 0 && ["lock", "none", "bad"],
    retries,
    ["latency", number(latency_ms, 2, " ms")],
    row.x != null && [row.geographic ? "lat, lon" : "x, y", `${number(row.x, decimals)}, ${number(row.y, decimals)}${row.geographic ? "" : " m"}`],
    when,
  ];
}

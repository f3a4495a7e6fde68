// The page of `hil scope`: the latest sweep, and the best power over the last ones.

import { noisePanel } from "./noise.js";
import { bars, caption, chart, colour, connection, facts, heading, notices, number, panel, poll } from "./page.js";

const RANGE_DB = 40;

connection.lost = "The scope has stopped. This is its last sweep.";

const showFacts = facts(panel("", "whole"), "tiles");

const beamsPanel = panel("Power of each beam", "whole");
let top = 0;
const rising = (fill) => ({ ...bars(fill), fillTo: () => top - RANGE_DB, decimals: 1 });
const beams = chart(beamsPanel, {
  x: "Beam",
  y: "dBFS",
  height: 260,
  xAxis: { incrs: [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096] },
  scales: { x: { range: (_, first, last) => [first - 0.6, last + 0.6] }, y: { range: () => [top - RANGE_DB, top] } },
  series: [
    { label: "Power", ...rising(colour.blue) },
    { label: "Best", ...rising(colour.orange) },
  ],
});
const explainBeams = caption(beamsPanel);

const spectrum = chart(panel("Spectrum"), {
  x: "kHz from the carrier",
  y: "dBFS in each bin",
  height: 230,
  scales: { y: { range: (_, lowest) => [10 * Math.floor((lowest ?? -100) / 10), 0] } },
  series: [
    { label: "Transmitting", stroke: colour.blue, decimals: 1 },
    { label: "Silent", stroke: colour.grey, decimals: 1 },
  ],
});

const history = chart(panel("Power of the best beam"), {
  x: "Sweep",
  y: "dBFS",
  height: 230,
  xAxis: { incrs: [1, 2, 5, 10, 20, 50, 100, 200] },
  scales: { y: { range: (_, lowest, highest) => [Math.floor(lowest ?? -60) - 3, Math.ceil(highest ?? 0) + 3] } },
  series: [{ label: "Power", stroke: colour.orange, decimals: 1 }],
});

const showNoise = noisePanel();

function bestName({ best_beam: best, base_station_beams: count, paired }) {
  if (best == null) return "none";
  return paired ? `${best % count}, UE ${Math.floor(best / count)}` : String(best);
}

function show({ profile, virtual, reading, history_dbfs: past }) {
  const subtitle = profile + (virtual ? ", on the virtual radio" : "");
  if (!reading) return heading("Scope", subtitle, "opening the radios");
  heading("Scope", subtitle, `sweep ${number(reading.sweep)}`, reading.clipped ? "bad" : "good");
  notices(reading.warnings.map((text) => [text, reading.clipped ? "bad" : "warn"]));
  showFacts([
    [reading.beams.length > 1 ? "Best beam" : "Held beam", bestName(reading)],
    ["Power", number(past.at(-1), 1, " dBFS")],
    ["SNR of a pilot", number(reading.pilot_snr_db, 1, " dB")],
    ["Noise", number(reading.noise_dbfs, 1, " dBFS")],
    ["Headroom", number(reading.headroom_db, 1, " dB"), reading.clipped ? "bad" : ""],
    ["Carrier offset", number(reading.offset_hz, 0, " Hz")],
    ["Of the carrier", number(reading.offset_ppm, 2, " ppm")],
  ]);

  showNoise(reading.noise);

  top = 5 * Math.ceil((past.at(-1) ?? reading.noise_dbfs) / 5);
  const powers = reading.power_dbfs.map((power) => (power == null ? null : Math.max(power, top - RANGE_DB)));
  const best = powers.map((power, index) => (reading.beams[index] === reading.best_beam ? power : null));
  beamsPanel.hidden = reading.beams.length === 1;
  beams.setData([reading.beams, powers, best]);
  const pairs = `Each number is a pair: the UE's beam times ${reading.base_station_beams}, plus the base station's. `;
  explainBeams(`${reading.paired ? pairs : ""}A beam with no bar was too weak to find.`);
  spectrum.setData([reading.frequencies_hz.map((hz) => hz / 1e3), reading.spectrum_dbfs, reading.silence_dbfs]);
  history.setData([past.map((_, index) => reading.sweep - past.length + 1 + index), past]);
}

poll("scope", show, 200);

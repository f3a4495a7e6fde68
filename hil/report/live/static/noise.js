// The spurs and bursts that a run or the scope has heard.

import { caption, facts, number, panel } from "./page.js";

const NAMED_SPURS = 4;
export const HARMFUL_DB = 0.5;

const signed = (value, decimals, unit) => (value > 0 ? "+" : "") + number(value, decimals, unit);

// Returns the function that shows them. The panel is hidden while nothing has been listened to.
export function noisePanel() {
  const box = panel("Interference");
  const [showFacts, explain] = [facts(box), caption(box)];
  box.hidden = true;
  return (noise) => {
    box.hidden = !noise;
    if (!noise) return;
    const { spurs, bursts, cost_db: cost, heard_s: heard, bands_hz: bands = [], clear_settings: clear = {} } = noise;
    const burstRows = bursts && [
      ["Bursts", `${number(bursts.count)}, at ${signed(bursts.power_db, 1, " dB")}`],
      ["Length of a burst", number(bursts.duration_s && 1e6 * bursts.duration_s, 0, " µs")],
      ["Time in bursts", number(100 * bursts.share, 1, "%")],
    ];
    showFacts([
      ["Spurs", spurs.length ? number(spurs.length) : "None"],
      ...spurs.slice(0, NAMED_SPURS).map((spur) => [`At ${signed(spur.offset_hz / 1e3, 1, " kHz")}`, signed(spur.power_db, 1, " dB")]),
      ...(burstRows ?? [["Bursts", "None"]]),
      ...bands.map((edges) => ["More noise", edges.map((hz) => signed(hz / 1e3, 0, " kHz")).join(" to ")]),
      ["Cost in SNR", number(cost, 1, " dB"), (noise.harmful ?? cost >= HARMFUL_DB) ? "warn" : ""],
      ...Object.entries(clear).map(([key, hz]) => [`Clear with ${key}`, number(hz / 1e6, 3, " MHz")]),
    ]);
    explain(`From ${number(1e3 * heard, 0, " ms")} of silence. Levels are over the noise floor, and frequencies from the centre of the band.`);
  };
}

// The view of a run: its state, its history, and one trial.

import { ask, attempt, button, caption, connection, element, facts, fill, heading, notices, number, panel, poll } from "./page.js";
import { HARMFUL_DB, noisePanel } from "./noise.js";
import { historyPanels } from "./run_history.js";
import { mapPanel } from "./run_map.js";
import { trialPanel } from "./run_trial.js";

const TONES = { running: "good", starting: "warn", interrupted: "warn", failed: "bad", killed: "bad" };
// A run with more than FAST trials between two looks keeps this machine busy. Beside it, the page rests REST times
// as long as its history took.
const FAST = 20;
const REST = 50;
const LONGEST_REST_MS = 8000;

let state = { trials: null };
let history = null;
let historyDue = 0;
let stretch = {}; // the trials from `start` up to `stop`, if the user has zoomed in
let chosen = /^#\d+$/.test(location.hash) ? Number(location.hash.slice(1)) : null; // null follows the latest

const figures = panel("", "whole");
const showFigures = facts(figures, "tiles");
const showBasis = caption(figures);
const map = mapPanel(choose);
const trial = trialPanel(choose);
const plots = historyPanels(choose, zoom);
const showRoles = facts(panel("Roles"));
const faults = panel("Faults");
const showFaults = facts(faults);
const failedTrials = faults.appendChild(element("div", "buttons"));
const showNoise = noisePanel();

function choose(wanted) {
  if (!state.trials) return;
  chosen = wanted == null ? null : Math.max(0, Math.min(wanted, state.trials - 1));
  window.history.replaceState(null, "", chosen == null ? location.pathname : `#${chosen}`);
  attempt(loadTrial);
}

function zoom(wanted) {
  stretch = wanted;
  attempt(loadHistory);
}

async function loadTrial() {
  const wanted = () => Math.min(chosen ?? Infinity, state.trials - 1);
  const answer = await ask("trial", { number: wanted() });
  if (answer.row.trial !== wanted()) return; // overtaken by a later click
  trial.show(answer, chosen == null);
  map.mark(answer);
  plots.mark(chosen);
}

async function loadHistory() {
  const [asked, started] = [stretch, performance.now()];
  const answer = await ask("history", asked);
  if (asked !== stretch) return;
  history = answer;
  plots.show(history, "start" in stretch);
  map.show(history);
  showTotals();
  historyDue = performance.now() + Math.min(REST * (performance.now() - started), LONGEST_REST_MS);
}

function showTotals() {
  const { counts = {}, overall = {}, exact = true, latency_ms = {} } = history ?? {};
  const { deadlines } = state;
  const about = (text) => (exact || text === "–" ? text : `≈ ${text}`);
  const least = overall.unknown_periods ? ", at least" : "";
  const delivered = [
    [`Bit/s/Hz${least}`, about(number(overall.spectral_efficiency, 3))],
    [`Availability${least}`, about(number(overall.availability, 3))],
  ];
  showFigures([
    ["Trials", `${number(state.trials)} of ${number(state.planned)}`],
    [state.gain_is_upper_bound ? "Mean gain, at most" : "Mean gain", about(number(overall.gain, 3))],
    [state.gain_is_upper_bound ? "Miss rate, at least" : "Miss rate", about(number(overall.miss, 3))],
    ...(counts.periods && overall.unknown_periods <= state.most_unknown ? delivered : []),
    overall.snr_db == null ? ["Told SNR", about(number(overall.told_snr_db, 1, " dB"))] : ["SNR", about(number(overall.snr_db, 1, " dB"))],
    ["Median latency", number(latency_ms.whole?.[0], 2, " ms")],
    ["Failed", about(number(counts.failed ?? 0)), counts.failed ? "bad" : ""],
    ...(deadlines ? [["Deadlines missed", `${number(deadlines.missed)} of ${number(deadlines.instants)}`, deadlines.missed ? "warn" : ""]] : []),
  ]);
  const unscored = counts.trials - counts.failed - counts.scored - counts.left_out;
  const basis = [
    "start" in stretch && `These figures are of trials ${number(history.start)} to ${number(history.stop - 1)}.`,
    ...(state.scoring_notes ?? []),
    unscored >= 1 && `${about(number(unscored))} trials are unscored: their best beam is not known, and the gain leaves them out.`,
    deadlines &&
      `Over the whole run, at a period of ${Number((1e3 * deadlines.period_s).toPrecision(6))} ms: ${number(deadlines.late)} late, ${number(deadlines.skipped)} skipped, ${number(deadlines.cut_short)} cut short.`,
    !exact && `Estimated from a sample while the store is read: ${number((100 * history.counted) / history.trials)}% so far.`,
  ];
  showBasis(basis.filter(Boolean).join(" "));

  const counted = (causes, what) => Object.entries(causes).map(([cause, count]) => [`${what}${cause}`, number(count)]);
  const rows = [
    ...counted(history?.failures ?? {}, "Trials lost to ").map((row) => [...row, "bad"]),
    ...counted(state.faults, ""),
    ...(counts.unlocked ? [["Trials with no lock", about(number(counts.unlocked)), "warn"]] : []),
  ];
  showFaults(rows.length ? rows : [["None", ""]]);
  const latest = (history?.latest_failed ?? []).map((each) => button(String(each), () => choose(each)));
  fill(failedTrials, ...(latest.length ? [element("span", "caption", "Latest failed trials"), ...latest] : []));
}

function showState() {
  showNoise(state.noise);
  const { recent, status } = state;
  const setting = `${state.policy} · ${state.platform} · ${state.snr_db} dB · budget ${number(state.budget)}`;
  heading(state.name || state.folder, setting, status, TONES[status]);
  const lately = (count) => recent.trials >= 3 && count >= recent.trials / 2 && `${count} of the last ${recent.trials} trials`;
  const suspects = state.noise?.cost_db >= HARMFUL_DB ? "Interference may hide it." : "Check where the antennas point, the cables and the gains.";
  const lines = [
    state.message && [state.message, TONES[status]],
    lately(recent.failed) && [`${lately(recent.failed)} failed.`, "bad"],
    lately(recent.unlocked) && [`The UE did not lock on to the signal in ${lately(recent.unlocked)}. ${suspects}`, "bad"],
    ...state.roles.filter((role) => role.state === "not answering").map((role) => [`${role.title}: ${role.details}.`, "bad"]),
    ...state.warnings,
  ];
  notices(lines.filter(Boolean));
  const role = ({ state, tone, details }) => element("span", "", element("b", tone, state), details && ` · ${details}`);
  showRoles(state.roles.map((each) => [each.title, role(each)]));
}

poll("state", async (answer) => {
  connection.lost = `The server has stopped. To go on: hil watch ${answer.folder}`;
  const changed = answer.trials !== state.trials || answer.status !== state.status;
  const fast = answer.status === "running" && answer.trials - state.trials > FAST;
  state = answer;
  if (state.trials == null) return heading(state.folder, "Waiting for the run to begin.", state.status, "warn");
  showState();
  const counting = () => history == null || history.counted < history.trials;
  const stale = changed || counting() || history.trials < state.trials;
  const resting = fast && history != null && performance.now() < historyDue;
  if (!state.trials) history = null;
  else await Promise.all([stale && !resting && loadHistory(), changed && loadTrial()]);
  showTotals();
  if (state.trials && counting() && state.status !== "running") return 30;
});

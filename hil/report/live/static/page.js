// What every view is built from. Text enters the page through `element` alone, and so stays text.

export const colour = {
  blue: "#0072b2",
  orange: "#d55e00",
  green: "#009e73",
  amber: "#e69f00",
  sky: "#56b4e9",
  pink: "#cc79a7",
  grey: "#8a939b",
  ink: "#1d2329",
};

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export function button(label, action) {
  const made = element("button", "", label);
  made.addEventListener("click", action);
  return made;
}

/** Leaves equal content alone, so that a selection or a click in it survives an update. */
export function fill(parent, ...children) {
  const same = (child, index) => child.isEqualNode(parent.childNodes[index]);
  if (children.length !== parent.childNodes.length || !children.every(same)) parent.replaceChildren(...children);
}

/** A number with a fixed count of decimals, or a dash if there is none. */
export function number(value, decimals = 0, unit = "") {
  if (value == null) return "–";
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  formats[decimals] ??= new Intl.NumberFormat("en-US", digits);
  return formats[decimals].format(value).replace("-", "−") + unit;
}
const formats = [];

/** `tone` here and below is "good", "warn", "bad" or nothing. */
export function heading(title, subtitle = "", status = "", tone = "") {
  document.title = [title, status, "hil"].filter(Boolean).join(" · ");
  for (const [id, text] of Object.entries({ title, subtitle, status })) {
    fill(document.getElementById(id), new Text(text));
  }
  document.getElementById("status").className = tone;
}

/** Lines above the panels, each a text or [text, tone]. */
export function notices(lines) {
  const made = lines.map((line) => [line].flat()).map(([text, tone = "warn"]) => element("p", `notice ${tone}`, text));
  fill(document.getElementById("notices"), ...made);
}

/** A new panel. `width` is "whole", "half" or "third" of a wide window, and `controls` stand by its title. */
export function panel(title, width = "half", ...controls) {
  const made = element("section", width);
  if (title) made.append(element("div", "top", element("h2", "", title), ...controls));
  document.querySelector("main").append(made);
  return made;
}

/** Adds a list, and returns the function that shows [name, value, tone] rows in it. A layout is "across" or "tiles". */
export function facts(parent, layout = "") {
  const list = parent.appendChild(element("dl", layout));
  const row = ([name, value, tone]) => element("div", "", element("dt", "", name), element("dd", tone, value));
  return (rows) => fill(list, ...rows.filter(Boolean).map(row));
}

/** Adds a line of small print, and returns the function that sets it. */
export function caption(parent) {
  const line = parent.appendChild(element("p", "caption"));
  return (text) => fill(line, new Text(text));
}

/** The look of a series of bars, and of one of dots. */
export const bars = (fill) => ({ fill, stroke: fill, width: 0, paths: uPlot.paths.bars({ size: [0.8, 40] }), points: { show: false } });
export const dots = (fill, size = 6) => ({ fill, stroke: fill, paths: () => null, points: { show: true, size, fill, width: 0 } });

/**
 * Adds a uPlot chart that follows its panel's width. `x` and `y` are the titles of the axes, `xAxis` and `yAxis`
 * further options for them, and the rest are uPlot's own. `series` leaves out x. Fill it with `setData`.
 */
export function chart(parent, { x = "", y = "", height = 190, series, xAxis = {}, yAxis = {}, xSeries = {}, ...rest }) {
  const holder = parent.appendChild(element("div", "chart"));
  holder.setAttribute("role", "img");
  holder.setAttribute("aria-label", `${y} against ${x}`);
  const font = "11px system-ui, sans-serif";
  const axis = { font, labelFont: font, labelSize: 15, stroke: "#5b6670", grid: { stroke: "#eceff1", width: 1 }, ticks: { size: 4, width: 1 } };
  const shown = ({ decimals = 2, ...look }) => ({ width: 1.5, value: (_, value) => (value == null ? "" : number(value, decimals)), ...look });
  const options = {
    width: holder.clientWidth,
    height,
    cursor: { drag: { x: false, y: false } },
    ...rest,
    scales: { ...rest.scales, x: { time: false, ...rest.scales?.x } },
    axes: [{ ...axis, label: x || undefined, size: 24, ...xAxis }, { ...axis, label: y, size: 42, space: 24, ...yAxis }],
    series: [shown({ label: x, decimals: 0, ...xSeries }), ...series.map(shown)],
  };
  const plot = new uPlot(options, options.series.map(() => []), holder);
  new ResizeObserver(() => {
    const width = holder.clientWidth;
    if (width && width !== plot.width) plot.setSize({ width, height: plot.height });
  }).observe(holder);
  return plot;
}

/** The server's answer at /api/NAME. */
export async function ask(name, query = {}) {
  let response;
  try {
    response = await fetch(`api/${name}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(30000) });
  } catch {
    throw new Error(connection.lost);
  }
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

/** A view may say here how to start its server again. */
export const connection = { lost: "The server has stopped. This is the last that it sent." };

/** Runs `work`, and shows what goes wrong in it above the panels. */
export async function attempt(work) {
  const line = document.getElementById("connection");
  try {
    const result = await work();
    line.hidden = true;
    return result;
  } catch (error) {
    line.textContent = error.message;
    line.hidden = false;
  }
}

/** Hands each answer at /api/NAME to `show`, which may return another pause in ms. A hidden tab asks nothing. */
export async function poll(name, show, pauseMs = 1000) {
  for (;;) {
    const pause = document.hidden ? 250 : await attempt(async () => show(await ask(name)));
    await new Promise((resume) => setTimeout(resume, typeof pause === "number" ? pause : pauseMs));
  }
}

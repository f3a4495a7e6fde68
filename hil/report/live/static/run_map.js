// Where the UE has been, to one scale along both axes. A click picks the nearest trial.

import { caption, chart, colour, element, number, panel } from "./page.js";

const VIRIDIS = ["#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725"];
const NEAR_PX = 24;

export function mapPanel(choose) {
  let points = { places: [], trial: [] };
  let shades = [];
  let ue = null;
  const section = panel("UE on the map");
  const plot = chart(section, {
    x: "x (m)",
    y: "y (m)",
    height: 370,
    series: [{}],
    legend: { show: false },
    cursor: { x: false, y: false, points: { show: false }, drag: { x: false, y: false }, bind: { dblclick: () => null } },
    scales: { x: { range: () => span(0) }, y: { range: () => span(1) } },
    padding: [6, 12, 0, 0],
    hooks: { draw: [draw], setSize: [(each) => queueMicrotask(() => refit(each))] },
  });
  const holder = plot.root.parentElement;
  holder.classList.add("pick");
  const [low, ramp, high] = [element("span"), element("span", "ramp"), element("span")];
  ramp.style.background = `linear-gradient(to right, ${VIRIDIS})`;
  const scale = section.appendChild(element("div", "scale", low, ramp, high));
  const showCaption = caption(section);

  function span(axis) {
    const places = ue ? [...points.places, ue] : points.places;
    if (!places.length) return [0, 1];
    const sizes = [plot.bbox.width, plot.bbox.height];
    const ends = [0, 1].map((each) => [Math.min, Math.max].map((end) => end(...places.map((place) => place[each]))));
    const perPixel = Math.max(...ends.map(([least, most], each) => (1.1 * Math.max(most - least, 2)) / sizes[each]));
    const middle = (ends[axis][0] + ends[axis][1]) / 2;
    return [-0.5, 0.5].map((side) => middle + side * perPixel * sizes[axis]);
  }

  const refit = (each) => each.setData([[0, 1], [null, null]]);
  const pixel = ([x, y], onCanvas) => [plot.valToPos(x, "x", onCanvas), plot.valToPos(y, "y", onCanvas)];

  function draw({ ctx }) {
    const unit = uPlot.pxRatio;
    const side = unit * (points.places.length > 300 ? 4 : 8);
    ctx.save();
    points.places.forEach((place, index) => {
      const [x, y] = pixel(place, true);
      ctx.fillStyle = shades[index];
      ctx.fillRect(Math.round(x - side / 2), Math.round(y - side / 2), side, side);
    });
    for (const [stroke, width] of ue ? [["#fff", 6], [colour.orange, 3]] : []) {
      ctx.beginPath();
      ctx.arc(...pixel(ue, true), 8 * unit, 0, 2 * Math.PI);
      Object.assign(ctx, { strokeStyle: stroke, lineWidth: width * unit });
      ctx.stroke();
    }
    ctx.restore();
  }

  plot.over.addEventListener("click", ({ offsetX, offsetY }) => {
    const distances = points.places.map((place) => pixel(place)).map(([x, y]) => Math.hypot(x - offsetX, y - offsetY));
    const least = Math.min(...distances);
    if (least < NEAR_PX) choose(points.trial[distances.lastIndexOf(least)]);
  });

  return {
    show(history) {
      points = history.map;
      holder.hidden = scale.hidden = !points.places.length;
      const scored = points.gain.some((gain) => gain != null);
      const values = scored ? points.gain : points.beam;
      const [least, most] = scored ? [0, 1] : [Math.min(...values), Math.max(...values)];
      const shade = (value) => VIRIDIS[Math.round((7 * (value - least)) / (most - least || 1))];
      shades = values.map((value) => (value == null ? colour.grey : shade(value)));
      low.textContent = `${scored ? "Gain" : "Held beam"} ${least}`;
      high.textContent = most;
      [plot.axes[0].label, plot.axes[1].label] = points.geographic ? ["East (m)", "North (m)"] : ["x (m)", "y (m)"];
      const lines = [
        "The ring is the trial shown. Click a point for another.",
        points.geographic && "Distances count from the first position.",
        scored && values.includes(null) && "Grey is unscored.",
        history.sampled < history.stop - history.start && `${number(points.places.length)} of ${number(history.stop - history.start)} trials are drawn.`,
      ];
      showCaption(holder.hidden ? "These trials have no positions." : lines.filter(Boolean).join(" "));
      refit(plot);
    },
    mark(trial) {
      ue = trial.place.includes(null) ? null : trial.place;
      refit(plot);
    },
  };
}

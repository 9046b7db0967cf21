// The chosen cell: its numbers, the values behind it, and its course through time.

const LEFT_OUT = "Left out to keep the file small; it is in the store.";

// One cell's numbers in a layer, or null; see values.py.
function valuesAt(layer, slot) {
  const row = layer.rows[slot];
  return row < 0 ? null : [...layer.values.subarray(row * layer.width, (row + 1) * layer.width)];
}

function drawCell(view, cell, yLabel) {
  const [a, b] = view.settings?.levels ?? [];
  const names = { effect: "effect", interval: "95 % interval", p: "p", p_fwer: "p_fwer", q: "q", auc: "AUC", icc: "reliability (ICC)", mean: "mean", mean_a: `mean, ${a}`, mean_b: `mean, ${b}`, n: "n", n_a: `n, ${a}`, n_b: `n, ${b}` };
  // Questions of different kinds have different columns.
  const isOfThisQuestion = (key) => !view.verdict || (/_[ab]$|^auc$/.test(key) ? a !== undefined : key !== "n" || a === undefined);
  const texts = Object.fromEntries(Object.keys(names).filter((key) => key in cell && isOfThisQuestion(key)).map((key) => [key, format(numberOf(cell[key]))]));
  if ("effect" in cell) texts.interval = [cell.effect_low, cell.effect_high].map((end) => (Number.isFinite(end) ? end.toFixed(2) : "–")).join(" to ");
  fill("cell-name", cell.label);
  fill("cell-warning", cell.sparse ? "This cell is defined for fewer than half of the subjects." : null);
  fill("cell-numbers", Object.keys(names).filter((key) => key in texts).map((key) => html("div", {}, html("dt", {}, names[key]), html("dd", { "data-key": key }, texts[key]))));
  const values = valuesAt(view.layers.units, cell.slot);
  if (!values) fill("cell-plot", html("p", { class: "quiet" }, LEFT_OUT));
  else (view.covariate ? drawScatter : drawGroups)(view, values, cell.label, yLabel);
}

const dot = (cx, cy, group, name, value) =>
  svg("circle", { cx, cy, r: 3, fill: colourOf(group), opacity: 0.8 }, svg("title", {}, `${name}: ${format(value)}`));

function drawGroups({ groups, units }, values, name, yLabel) {
  const xTicks = groups.map((group, index) => [index, group.slice(0, 26)]);
  const plot = chart("cell-plot", name, { height: 250, xRange: [-0.5, groups.length - 0.5], yRange: padded(extent(values)), yLabel, xTicks });
  // In a paired design the two halves hold the same subjects in the same order.
  const half = values.length / 2, defined = [...values.keys()].filter((unit) => !Number.isNaN(values[unit]));
  const x = (unit) => plot.x(units.groups[unit] + 0.24 * ((((units.paired ? unit % half : unit) * 0.618) % 1) - 0.5));
  plot.add(
    defined.filter((unit) => units.paired && unit < half).map((unit) =>
      svg("line", { class: "joined", x1: x(unit), y1: plot.y(values[unit]), x2: x(unit + half), y2: plot.y(values[unit + half]), stroke: GREY, opacity: 0.45 })),
    defined.map((unit) => dot(x(unit), plot.y(values[unit]), units.groups[unit], units.names[unit], values[unit])),
    groups.map((_, side) => {
      const y = plot.y(mean(values.filter((_, unit) => units.groups[unit] === side)));
      return Number.isNaN(y) ? null : svg("line", { x1: plot.x(side - 0.22), x2: plot.x(side + 0.22), y1: y, y2: y, stroke: INK, "stroke-width": 2 });
    }));
}

function drawScatter({ covariate, against, units }, values, name, yLabel) {
  const plot = chart("cell-plot", name, { height: 250, xRange: padded(extent(covariate)), yRange: padded(extent(values)), xLabel: against, yLabel });
  plot.add(values.map((value, i) => (Number.isNaN(value + covariate[i]) ? null : dot(plot.x(covariate[i]), plot.y(value), 1, units.names[i], value))));
}

// `steps` are [time, slot, bin]: the bins of one cell, or the cells along `lead_seconds`.
function drawCourse(view, steps, name, yLabel, withLines) {
  const { course, groups, layers } = view, bins = course.times?.length ?? 1;
  const reader = (layer) => {
    const rows = new Map(steps.map(([, slot]) => slot).map((slot) => [slot, valuesAt(layer, slot)]));
    return [...rows.values()].includes(null) ? null : (slot, at) => rows.get(slot)[at];
  };
  const [ofGroups, ofLines] = [reader(layers.course), withLines ? reader(layers.lines) : null];
  if (!ofGroups) return fill("course-plot", html("p", { class: "quiet" }, LEFT_OUT));
  const means = groups.map((_, group) => steps.map(([time, slot, bin]) => {
    const [value, reach, count] = [0, 1, 2].map((i) => ofGroups(slot, 3 * (group * bins + bin) + i));
    return { time, value, count, low: value - reach, high: value + reach };
  }));
  const lines = ofLines ? course.line_groups.map((_, line) => steps.map(([time, slot, bin]) => ({ time, value: ofLines(slot, line * bins + bin) }))) : [];
  // The interval of two or three subjects is huge, and must not set the scale.
  const most = Math.max(...means.flat().map((point) => point.count));
  const yRange = padded(extent([...means, ...lines].flat().flatMap((point) => (2 * point.count > most || point.count > 3 ? [point.low, point.value, point.high] : [point.value]))));
  const xRange = padded(extent(steps.map(([time]) => time))), height = 260;
  const key = legend(groups.map((group, index) => [svg("rect", { y: 7, width: 15, height: 4, fill: colourOf(index) }), group.slice(0, 40)]), byId("course-plot").clientWidth, height);
  const plot = chart("course-plot", name, { height, below: key.height, xRange: course.backwards ? xRange.reverse() : xRange, yRange, xLabel: course.label, yLabel });
  const y = (value) => Math.max(plot.top, Math.min(plot.bottom, plot.y(value)));
  const path = (points) => points.map(({ time, value }, i) => (Number.isNaN(value) ? "" : `${Number.isNaN(points[i - 1]?.value ?? NaN) ? "M" : "L"}${plot.x(time)},${y(value)}`)).join("");
  plot.add(key.marks,
    lines.map((points, line) => svg("path", { class: "own-line", d: path(points), fill: "none", stroke: colourOf(course.line_groups[line]), opacity: 0.3 }, svg("title", {}, course.line_subjects[line]))),
    means.map((points, group) => [
      svg("path", { d: path(points), fill: "none", stroke: colourOf(group), "stroke-width": 2.2 }),
      points.filter((point) => point.count).map(({ time, value, low, high, count }) => [
        count > 1 ? svg("line", { x1: plot.x(time), x2: plot.x(time), y1: y(low), y2: y(high), stroke: colourOf(group), "stroke-width": 5, opacity: 0.3 }) : null,
        svg("circle", { cx: plot.x(time), cy: y(value), r: 3.2, fill: colourOf(group) }, svg("title", {}, `${groups[group]}: ${format(value)} (${format(low)} to ${format(high)}), n = ${count}`)),
      ]).flat(),
    ].flat()));
  if (withLines && !ofLines) byId("course-plot").append(html("p", { class: "quiet" }, `The subjects' lines: ${LEFT_OUT}`));
}

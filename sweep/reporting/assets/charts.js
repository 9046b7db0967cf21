// The charts with numeric axes.

const STATUS_COLOURS = [GREY, "#e69f00", "#b2182b"];

function ticks([low, high], most) {
  const rough = (high - low) / most, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(10)));
}

const padded = ([low, high]) => [low - 0.05 * (high - low), high + 0.05 * (high - low)];

// Draws the axes into the element `id`, and gives the scales and a way to add marks.
function chart(id, name, { height, xRange, yRange, xLabel = "", yLabel, xTicks, left = 58, below = 0 }) {
  const width = byId(id).clientWidth, top = 20, bottom = height - (xLabel ? 38 : 24);
  const x = (value) => left + ((value - xRange[0]) / (xRange[1] - xRange[0])) * (width - left - 12);
  const y = (value) => bottom - ((value - yRange[0]) / (yRange[1] - yRange[0])) * (bottom - top);
  const root = svg("svg", { width, height: height + below, role: "img", "aria-label": yLabel },
    ticks(yRange, 6).map((tick) => [
      svg("line", { x1: left, x2: width - 12, y1: y(tick), y2: y(tick), stroke: "#dde2e9" }),
      svg("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, String(tick)),
    ]),
    (xTicks ?? ticks(extent(xRange), width / 80).map((tick) => [tick, String(tick)])).map(([tick, text]) =>
      svg("text", { x: x(tick), y: bottom + 16, "text-anchor": "middle" }, text)),
    svg("text", { x: (left + width) / 2, y: height - 4, "text-anchor": "middle" }, xLabel),
    svg("text", { x: 0, y: 11 }, yLabel));
  fill(id, figure(name, root));
  return { x, y, top, bottom, add: (...marks) => build(root, {}, marks) };
}

// Lays [mark, text, room for the mark] out in rows from `top`, and gives the marks and their height.
function legend(entries, width, top) {
  let x = 0, y = top;
  const marks = entries.map(([mark, text, room = 20]) => {
    const needed = room + 6.6 * text.length + 14;
    if (x && x + needed > width + 14) [x, y] = [0, y + 20];
    return svg("g", { transform: `translate(${(x += needed) - needed},${y})` }, mark, svg("text", { x: room, y: 13 }, text));
  });
  return { marks, height: y - top + 20 };
}

function drawCurve(view) {
  // Cells with a handful of values can have huge effects; they must not set the scale.
  const { curve } = view, parts = curve.analyses, rim = 0.005 * curve.count;
  const telling = curve.effect.filter((_, i) => curve.status[i] === 2 || (curve.rank[i] >= Math.floor(rim) && curve.rank[i] < curve.count - rim));
  const [low, high] = padded(extent([...telling, 0]));
  const reach = 0.2 * (high - low), yRange = [low - reach, high + reach], height = 240;
  const plot = chart("curve", `${view.name}: specification curve`, { height, xRange: [0, Math.max(1, curve.count - 1)], yRange, xLabel: "rank", yLabel: "standardised effect", left: 84, below: 15 * parts.length + 6 });
  const within = (value) => plot.y(Math.max(yRange[0], Math.min(yRange[1], value || 0)));
  const points = [...curve.rank.keys()], x = (i) => plot.x(curve.rank[i]), rowTop = (part) => height + 4 + 15 * part;
  const edge = (values) => points.map((i) => `${x(i)},${within(values[i])}`);
  plot.add(
    svg("polygon", { points: [...edge(curve.effect_low), ...edge(curve.effect_high).reverse()].join(" "), fill: GREY, opacity: 0.2 }),
    parts.map((analysis, index) => svg("text", { x: 78, y: rowTop(index) + 10, "text-anchor": "end" }, analysis.slice(0, 12))),
    points.sort((a, b) => curve.status[a] - curve.status[b]).map((i) => [
      svg("circle", { cx: x(i), cy: within(curve.effect[i]), r: 1.4 + 0.8 * curve.status[i], fill: STATUS_COLOURS[curve.status[i]] }),
      svg("rect", { x: x(i) - 0.5, y: rowTop(curve.part[i]), width: 1.2, height: 11, fill: STATUS_COLOURS[curve.status[i]] }),
    ]));
}

function drawCounts(view) {
  const top = extent([...extent(view.counts), view.observed, ...view.surrogates, 10])[1];
  const size = Math.ceil(top / 40), bins = new Array(Math.floor(top / size) + 1).fill(0);
  for (const count of view.counts) bins[Math.floor(count / size)] += 1;
  const plot = chart("counts", `${view.name}: cells with p < 0.05`, { height: 260, xRange: [0, bins.length * size], yRange: [0, 1.1 * Math.max(...bins, 5)], xLabel: "cells with p < 0.05", yLabel: "relabellings" });
  const at = plot.x(view.observed), onRight = view.observed > top / 2;
  plot.add(
    bins.map((count, i) => svg("rect", { x: plot.x(i * size), y: plot.y(count), width: 0.9 * (plot.x(size) - plot.x(0)), height: plot.bottom - plot.y(count), fill: GREY })),
    view.surrogates.map((count) => svg("circle", { class: "surrogate", cx: plot.x(count), cy: plot.top + 28, r: 4, fill: COLOURS[1], opacity: 0.6 })),
    svg("line", { x1: at, x2: at, y1: plot.top, y2: plot.bottom, stroke: STATUS_COLOURS[2], "stroke-width": 2 }),
    svg("text", { x: at + (onRight ? -6 : 6), y: plot.top + 12, "text-anchor": onRight ? "end" : "start" }, `observed: ${view.observed}`));
  const surrogates = view.surrogates.length ? " Blue dots are the surrogate cohorts." : "";
  fill("counts-caption", `Bars show what chance gives when the labels are shuffled. Neighbouring cells are alike, so chance can give many at once.${surrogates}`);
}

// The heat map.

const DIVERGING = ["#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b"];
const SEQUENTIAL = ["#ffffd9", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#0c2c84"];
const UNTESTED = "#c4c9d0", NO_AXIS = "none";

function blend(stops, share) {
  const at = Math.max(0, Math.min(1, share)) * (stops.length - 1), first = Math.min(Math.floor(at), stops.length - 2);
  const channel = (stop, i) => parseInt(stops[stop].slice(1 + 2 * i, 3 + 2 * i), 16);
  return `rgb(${[0, 1, 2].map((i) => Math.round(channel(first, i) + (at - first) * (channel(first + 1, i) - channel(first, i))))})`;
}

function statusMark(status, x, y, room = 24) {
  const size = Math.min(1, room / 20), outline = { class: `mark status-${status}`, stroke: INK, fill: "white" };
  if (status === 1) return svg("circle", { cx: x, cy: y, r: 2.6 * size, ...outline });
  const corner = (i) => [Math.sin((i * Math.PI) / 5), -Math.cos((i * Math.PI) / 5)].map((part) => part * size * (i % 2 ? 3.4 : 8));
  const points = Array.from({ length: 10 }, (_, i) => corner(i)).map(([dx, dy]) => `${x + dx},${y + dy}`).join(" ");
  return status === 2 ? svg("polygon", { points, ...outline, fill: "#ffd21f" }) : null;
}

const cornerMark = (x, y) => svg("path", { class: "mark", d: `M${x},${y}h8l-8,8z`, fill: INK });

// One scale for a whole test, so that maps can be compared; means are scaled map by map.
function colourScale({ columns }, shown, indices) {
  const values = columns[shown];
  if (shown === "effect") {
    const reach = Math.min(2, Math.max(...extent(values.filter((_, index) => !columns.sparse[index])).map(Math.abs)));
    return { stops: DIVERGING, ends: [-reach, reach], share: (value) => 0.5 + value / (2 * reach) };
  }
  if (shown === "icc") return { stops: SEQUENTIAL, ends: [0, 1], share: (icc) => icc };
  if (shown !== "mean") return { stops: SEQUENTIAL, ends: [1, 1e-4], share: (p) => -Math.log10(p) / 4 };
  const [low, high] = extent(indices.map((index) => values[index]));
  return { stops: SEQUENTIAL, ends: [low, high], share: (value) => (value - low) / (high - low) };
}

// A cell of few subjects is a small, pale square.
const weakened = (x, y, w, h, fill) =>
  svg("rect", { class: "mark sparse", x: x + 0.25 * w, y: y + 0.25 * h, width: w / 2, height: h / 2, fill, opacity: 0.45 });

function mapLegend(view, shown, scale, width, top, withFlaws = true) {
  const from = `${shown} ${format(scale.ends[0])}`, start = 6.6 * from.length + 4;
  const bar = Array.from({ length: 30 }, (_, i) => svg("rect", { x: start + 3 * i, y: 4, width: 3.3, height: 10, fill: blend(scale.stops, i / 29) }));
  const ofTest = [[statusMark(2, 9, 9), "survives correction"], [statusMark(1, 9, 9), "only p < 0.05"]];
  if (withFlaws) ofTest.push([cornerMark(5, 5), "being undefined differs"], [weakened(0, 0, 18, 18, DIVERGING.at(-1)), "few subjects"]);
  return legend([[[svg("text", { y: 13 }, from), bar], format(scale.ends[1]), start + 95], ...(view.verdict ? ofTest : []),
    [svg("rect", { x: 3, y: 3, width: 12, height: 12, fill: UNTESTED }), view.verdict ? "not tested" : "undefined"]], width, top);
}

function drawMap(explorer, name) {
  const { view, part, x, y, at, shown } = explorer, [across, up] = [x, y].map((key) => (part.axes[key] ?? [""]).map(String));
  const longest = (texts) => Math.max(...texts.map((text) => text.length));
  const width = byId("map").clientWidth, left = 14 + 7 * longest(up), top = 20;
  const w = Math.min(110, (width - left - 4) / across.length), h = Math.max(7, Math.min(46, 310 / up.length));
  const slanted = x === "measure" || x === "question", bottom = top + h * up.length, height = bottom + (slanted ? 110 : 40);
  const cells = up.flatMap((_, row) => across.map((_, column) =>
    ({ x: left + column * w, y: bottom - (row + 1) * h, index: explorer.indexOf({ ...at, [x]: column, [y]: row }) })));
  const scale = colourScale(view, shown, cells.map((cell) => cell.index)), values = view.columns[shown];
  const chosen = cells.find((cell) => cell.index === explorer.indexOf(at)), key = mapLegend(view, shown, scale, width, height + 6);
  const title = (axis) => (axis === NO_AXIS ? "" : withUnits(axis, part.labels[axis]));
  const onkeydown = (event) => {
    const [axis, step] = { ArrowLeft: [x, -1], ArrowRight: [x, 1], ArrowUp: [y, 1], ArrowDown: [y, -1] }[event.key] ?? [];
    if (part.axes[axis]?.[at[axis] + step] === undefined) return;
    event.preventDefault();
    explorer.moveTo(explorer.indexOf({ ...at, [axis]: at[axis] + step }));
    byId("map").firstChild.focus();
  };
  const square = ({ index, ...corner }) => {
    const isKnown = !Number.isNaN(values[index]), isWeak = isKnown && view.columns.sparse?.[index];
    const colour = isKnown ? blend(scale.stops, scale.share(values[index])) : UNTESTED;
    return [
      svg("rect", { ...corner, width: w, height: h, stroke: isWeak ? "#dde2e9" : "white", "stroke-width": 0.6, "data-index": index, onclick: () => explorer.moveTo(index), fill: isWeak ? "white" : colour },
        svg("title", {}, `${shown}: ${format(values[index])}`)),
      isWeak ? weakened(corner.x, corner.y, w, h, colour) : null,
      view.verdict ? statusMark(view.columns.status[index], corner.x + w / 2, corner.y + h / 2, Math.min(w, h)) : null,
      view.columns.undefined_differs?.[index] ? cornerMark(corner.x, corner.y) : null,
    ];
  };
  fill("map", figure(name, svg("svg", { width, height: height + 6 + key.height, tabindex: 0, "aria-label": "Heat map; the arrow keys choose a cell", onkeydown },
    svg("g", { class: "cells" }, cells.map(square)),
    svg("rect", { class: "mark", x: chosen.x, y: chosen.y, width: w, height: h, fill: "none", stroke: INK, "stroke-width": 2.5 }),
    up.map((text, row) => row % Math.ceil(14 / h) ? null : svg("text", { x: left - 6, y: bottom - (row + 0.5) * h + 4, "text-anchor": "end" }, text)),
    across.map((text, column) => {
      const place = `translate(${left + (column + 0.5) * w},${bottom + 15})`;
      if (slanted) return svg("text", { transform: `${place} rotate(-60)`, "text-anchor": "end" }, text);
      return column % Math.ceil((7 * longest(across) + 4) / w) ? null : svg("text", { transform: place, "text-anchor": "middle" }, text);
    }),
    svg("text", { x: left + (w * across.length) / 2, y: height - 4, "text-anchor": "middle" }, slanted ? "" : title(x)),
    svg("text", { x: 0, y: 11 }, title(y)), key.marks)));
}

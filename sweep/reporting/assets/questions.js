// Which findings hold under which questions; see robustness.py.

function drawQuestions(view, open) {
  const { labels, cells, survivors, left_out } = view.robustness, names = view.questions.map((one) => one.question);
  const longest = (texts) => Math.max(...texts.map((text) => text.length));
  const width = byId("questions-map").clientWidth, h = 24;
  const left = Math.min(6.4 * longest(labels) + 12, Math.max(0.3 * width, width - 40 * names.length - 60));
  const upright = (width - left - 4) / names.length >= 6.8 * longest(names) + 8;
  const w = Math.min(Math.max(80, 6.8 * longest(names) + 8), (width - left - (upright ? 4 : 60)) / names.length);
  const top = upright ? 22 : 22 + 5.8 * Math.min(longest(names), 24), bottom = top + h * labels.length;
  const scale = colourScale(view, "effect"), room = Math.floor((left - 12) / 6.4);
  const square = (cell, place) => {
    const x = left + (place % names.length) * w, y = top + Math.floor(place / names.length) * h;
    const effect = cell.p === null ? NaN : numberOf(cell.effect), share = scale.share(effect);
    return [
      svg("rect", { x, y, width: w, height: h, stroke: "white", "data-place": place, onclick: () => open(cell), fill: Number.isNaN(effect) ? UNTESTED : blend(scale.stops, share) },
        svg("title", {}, `${cell.label}: effect ${format(effect)}, p_fwer ${format(numberOf(cell.p_fwer))}`)),
      statusMark(cell.status, x + w / 2, y + h / 2),
      survivors[place] && w > 50 ? svg("text", { class: "mark count", x: x + w - 4, y: y + 16, "text-anchor": "end", style: `fill:${Math.abs(share - 0.5) > 0.38 ? "white" : INK}` }, String(survivors[place])) : null,
    ];
  };
  const heading = (name, column) => svg("text", upright
    ? { x: left + (column + 0.5) * w, y: top - 7, "text-anchor": "middle" }
    : { transform: `translate(${left + (column + 0.5) * w},${top - 6}) rotate(-60)` }, name.slice(0, upright ? 64 : 24));
  const key = mapLegend(view, "effect", scale, width, bottom + 8, false);
  fill("questions-map", figure(`${view.name}: findings by question`, svg("svg", { width, height: bottom + 8 + key.height, role: "img", "aria-label": "Findings by question" },
    svg("g", { class: "cells" }, cells.map(square)), names.map(heading),
    labels.map((label, row) => svg("text", { x: left - 6, y: top + row * h + 16, "text-anchor": "end" },
      label.length > room ? `${label.slice(0, room - 1)}…` : label, svg("title", {}, label))),
    key.marks)), left_out ? html("p", { class: "quiet" }, `${left_out} more measures have survivors; see the overview.`) : null);
}

// The cohort's recordings. Each is drawn when it scrolls into view.

function episodesOf(card) {
  let row = 0;
  return Array.from(card.rows, (step) => (row += step));
}

// One rectangle for each run of windows that lie too close to be told apart.
function windowMarks(card, view, x, top) {
  const marks = [];
  episodesOf(card).forEach((row, i) => {
    const [from, to, group] = [x(card.windows[2 * i]), x(card.windows[2 * i + 1]), view.group_of[row]], last = marks.at(-1);
    if (last?.group === group && to - from < 3 && from <= last.to + 0.3) last.to = to;
    else marks.push({ from, to, group });
  });
  return marks.map(({ from, to, group }) => svg("rect", { class: "window", x: from, y: top, width: Math.max(0.6, to - from - (to - from > 3)), height: 6, fill: group < 0 ? UNTESTED : colourOf(group) }));
}

function tachogram(card, traces, view, width) {
  const values = traces.subarray(...card.trace), [low, high] = padded(extent(values)), height = 90;
  const x = (share) => 32 + share * (width - 34), y = (value) => (height * (1 - (value - low) / (high - low))).toFixed(1);
  const at = (i) => x(i / values.length).toFixed(1);
  const band = ([from, to], kind, fill) => svg("rect", { class: kind, x: x(from), width: Math.max(0.7, x(to) - x(from)), height, fill });
  return svg("svg", { width, height: height + (card.windows ? 9 : 0), role: "img", "aria-label": `Recording ${card.name}` },
    card.kept < card.length ? band([card.kept / card.length, 1], "cut", "#f3b9a0") : null,
    svg("g", { opacity: 0.5 }, card.doubt_places.map((place) => band(place, "doubt", "#e9c84a"))),
    svg("g", { opacity: 0.5 }, card.gap_places.map((place) => band(place, "gap", COLOURS[4]))),
    svg("path", { d: Array.from(values, (value, i) => (Number.isNaN(value) ? "" : `${Number.isNaN(values[i - 1] ?? NaN) ? "M" : "L"}${at(i)},${y(value)}`)).join(""), fill: "none", stroke: "#44566c", "stroke-width": 0.5 }),
    card.replaced.filter((i) => !Number.isNaN(values[i])).map((i) => svg("circle", { cx: at(i), cy: y(values[i]), r: 1.2, fill: COLOURS[3] })),
    card.windows ? windowMarks(card, view, x, height + 3) : null,
    extent(values).map((value) => svg("text", { x: 2, y: Math.max(10, Math.min(height - 3, Number(y(value)) + 3)), "font-size": 10 }, format(value))));
}

function drawCohort(cohort, view) {
  const leftOut = (card) => episodesOf(card).filter((row) => view.group_of[row] < 0).length;
  const filters = {
    all: () => true,
    "doubtful onset": (card) => card.doubt,
    "with gaps": (card) => card.gaps,
    "poor beats": (card) => card.failing,
    duplicate: (card) => card.duplicate,
    "not in this test": leftOut,
  };
  const pending = new Map();
  const observer = new IntersectionObserver((entries) => {
    for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
      observer.unobserve(target);
      target.replaceChildren(...figure(pending.get(target).name, tachogram(pending.get(target), cohort.traces, view, target.clientWidth)));
    }
  });
  const describe = (card) => {
    const picture = html("div", { class: "trace" }), cut = card.length - card.kept, unused = leftOut(card);
    pending.set(picture, card);
    observer.observe(picture);
    const facts = [`subject ${card.subject}`, cohort.groups.length > 1 && card.group, card.hours ? `${format(card.hours)} h` : `${card.length} ${card.kind === "rr" ? "beats" : "values"}`,
      card.windows && `${card.rows.length} windows`, cut && `${cut} cut`,
      card.ectopic_fraction !== null && `${card.windows ? "median " : ""}${(100 * card.ectopic_fraction).toFixed(1)} % ectopic`];
    const flags = [card.doubt && `Onset: ${card.doubt}.`, card.duplicate && `Identical to ${card.duplicate}.`,
      card.failing && `Beat quality ${card.windows ? `fails in ${card.failing} of its windows, down to` : "is"} ${card.least_quality}. Worst stretches: ${card.worst_stretches.map(([from, to]) => `${from}–${to} s`).join(", ") || "all"}.`,
      card.gaps && `${card.gaps} ${card.gaps > 1 ? "gaps" : "gap"} (${card.gap_seconds} s), left out.`, card.marked && `${card.marked} marked in the file.`,
      unused && (card.windows ? `${unused} ${unused > 1 ? "windows" : "window"} not in this test.` : "Not in this test.")];
    return html("div", { class: "episode" }, html("b", {}, card.name), picture,
      html("div", {}, facts.filter(Boolean).join(" · ")), html("div", { class: "flag" }, flags.filter(Boolean).join(" ")));
  };
  const selections = Object.values(filters).map((filter) => cohort.cards.filter(filter));
  const show = (index) => fill("episodes", selections[index].length ? selections[index].map(describe) : "None.");
  const marks = cohort.noun === "recording" ? "The strip below each shows its windows in their group's colour, or grey if this test leaves them out."
    : "Amber dots mark those that filtering replaces, and the shaded end is the arrhythmia that was cut.";
  fill("cohort-summary", `${cohort.count.toLocaleString("en")} episodes of ${cohort.subjects} subjects.`, cohort.cards[0].kind === "rr" ? ` Intervals are in ms, and gaps are pink.${cohort.cards.some((card) => card.doubt_places.length) ? " Detected beats that are in doubt are yellow." : ""} ${marks}` : "");
  fill("cohort-controls", choice(`${cohort.noun}s`, Object.keys(filters).map((name, i) => `${name} (${selections[i].length})`), 0, show));
  drawCohortTables(cohort, view);
  show(0);
}

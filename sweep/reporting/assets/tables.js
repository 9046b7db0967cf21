// Sortable tables. The first column holds text, and the others numbers.

// `columns` are [key, heading, show]; `show` makes a row's entry, which is by default its number.
function drawTable(id, name, columns, rows, open = null, key = null, descending = false) {
  const valueOf = (row, own) => (own === columns[0][0] ? row[own] : numberOf(row[own]));
  const order = (first, second) => {
    const [a, b] = [first, second].map((row) => valueOf(row, key));
    if (typeof a === "string") return a.localeCompare(b, "en", { numeric: true }) * (descending ? -1 : 1);
    return Number.isNaN(a) - Number.isNaN(b) || (descending ? b - a : a - b) || 0;
  };
  const sorted = key ? [...rows].sort(order) : rows;
  const heading = ([own, text]) => html("th", {}, html("button", { onclick: () => drawTable(id, name, columns, rows, open, own, own === key && !descending) },
    (text ?? own) + (own === key ? (descending ? " ↓" : " ↑") : "")));
  const entry = (row, [own, , show], column) => {
    const content = show?.(row) ?? (column ? format(valueOf(row, own)) : row[own]);
    return html("td", {}, open && !column ? html("button", {}, content) : content);
  };
  const line = (row) => html("tr", { class: row.sparse ? "sparse" : "", ...(open && { onclick: () => open(row) }) }, columns.map((column, index) => entry(row, column, index)));
  fill(id, html("div", { class: "scroll" }, html("table", {}, html("thead", {}, html("tr", {}, columns.map(heading))), html("tbody", {}, sorted.map(line)))),
    csvButton(name, [columns.map(([own, text]) => text ?? own), ...sorted.map((row) => columns.map(([own]) => valueOf(row, own)))]));
}

function drawOverview(view, open) {
  const rows = [...view.overview].sort((a, b) => (a.p ?? 2) - (b.p ?? 2)).map((row) => ({ ...row, share: row.significant / row.cells }));
  const share = (row) => (row.cells ? [html("i", { class: "bar", style: `width:${48 * row.share}px` }), `${Math.round(100 * row.share)} %`] : "–");
  drawTable("overview-table", `${view.name} overview`, [
    ["label", "measure", (row) => (row.survivors || (row.p_measure ?? 1) < 0.05 ? "★ " : "") + row.label],
    ["p_measure", "corrected p"], ["share", "cells with p < 0.05", share], ["survivors"], ["cells"], ["effect", "best effect"],
    ["held_out", "held out"], ["subjects_needed", "subjects needed"],
    ["bound", "no effect above", (row) => format(Math.ceil(100 * numberOf(row.bound)) / 100)],
  ], rows, (row) => row.index !== null && open(row), "p_measure");
}

function drawBest(view, open) {
  const columns = ["effect", "effect_low", "effect_high", "auc", "n", "n_a", "n_b", "p", "q", "p_fwer"].filter((key) => key in view.best[0]);
  drawTable("table", `${view.name} best cells`, [["label", "cell", (cell) => (cell.status === 2 ? "★ " : "") + cell.label], ...columns.map((key) => [key])], view.best, open, "p_fwer");
}

function drawCohortTables(cohort, view) {
  drawTable("groups", "cohort", Object.keys(cohort.groups[0]).map((key) => [key]), cohort.groups);
  const rows = (view.excluded ?? []).flatMap(({ level, all, removed }) => {
    const steps = Object.entries(removed), left = all.map((count, i) => steps.reduce((rest, [, lost]) => rest - lost[i], count));
    return [["all", all], ...steps.filter(([, lost]) => lost[0]).map(([step, lost]) => [`removed by ${step.replaceAll("`", "")}`, lost]), ["tested", left]]
      .map(([step, [episodes, subjects]]) => ({ group: `${level}: ${step}`, episodes, subjects }));
  });
  if (rows.length) drawTable("exclusions", `${view.name} exclusions`, [["group", "in this test"], ["episodes"], ["subjects"]], rows);
  else fill("exclusions");
}

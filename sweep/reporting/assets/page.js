// Puts the page together.

// Draws what belongs to one question.
function showQuestion(data, asked) {
  const lines = asked.verdict?.by_question[asked.question];
  fill("question-text", lines ? [html("b", {}, asked.question), ": ", withCode(lines.join(" "))] : []);
  fill("methods-text", asked.methods ?? "");
  const settings = Object.entries(asked.settings ?? {}).map(([key, value]) => `\n# ${key}: ${JSON.stringify(value)}`);
  const which = asked.question ? `, question ${asked.question}` : "";
  fill("study", data.study + (asked.verdict ? `\n\n# The test ${asked.name}${which}${settings.join("")}` : ""));
  fill("whole-title", asked.question ? `The whole sweep, under ${asked.question}` : "The whole sweep");
  drawCohort(data.cohort, asked);
  drawCharts(asked);
}

const drawCharts = (asked) => asked.verdict && [drawCurve, drawCounts].forEach((draw) => draw(asked));

// Gives the function that draws whatever depends on the window's width.
function showView(data, view, address) {
  const { verdict } = view;
  for (const element of document.querySelectorAll(".tested")) element.hidden = !verdict;
  for (const element of document.querySelectorAll(".several")) element.hidden = !view.robustness;
  fill("headline", withCode(verdict?.headline ?? view.plain));
  const paragraphs = verdict ? [verdict.question, verdict.findings.join(" "), verdict.limits.join(" ")] : [];
  fill("findings", paragraphs.map((text) => html("p", {}, withCode(text))));
  const notes = [...(verdict?.cautions ?? []), ...view.notes, ...data.omissions].filter(Boolean);
  fill("cautions", notes.map((line) => html("li", { class: /^(\[.*?\] )?This test/.test(line) ? "flag" : "" }, withCode(line))));
  const explorer = new Explorer(view, address, (asked) => showQuestion(data, asked)), open = (row) => explorer.open(row);
  if (verdict) [drawOverview, drawBest].forEach((draw) => draw(view, open));
  return () => {
    explorer.draw();
    drawCharts(explorer.asked);
    if (view.robustness) drawQuestions(view, open);
  };
}

async function main() {
  const data = await unpack(JSON.parse(byId("data").textContent));
  document.title = `${data.title}: hrv-sweep report`;
  fill("title", data.title);
  fill("banner", data.banner);
  byId("banner").hidden = !data.banner;
  const runs = data.runs.map((run) => {
    const versions = Object.entries(run.versions).map((pair) => pair.join(" ")).join(", ");
    return `Computed on ${run.backends.join(" and ").toUpperCase()} with ${versions}.`;
  });
  fill("versions", [...new Set(runs)].join(" "));
  let redraw, width = innerWidth;
  const names = data.views.map((view) => view.name);
  const show = (index, address = new URLSearchParams()) => (redraw = showView(data, data.views[index], address))();
  const restore = () => {
    const address = new URLSearchParams(location.hash.slice(1)), index = Math.max(0, names.indexOf(address.get("test")));
    if (names.length > 1) fill("view-choice", choice("test", names, index, show));
    show(index, address);
  };
  restore();
  addEventListener("hashchange", restore);
  // The address holds the view, so the links only scroll.
  for (const link of document.querySelectorAll("nav a")) {
    link.onclick = (event) => { event.preventDefault(); byId(link.hash.slice(1)).scrollIntoView(); };
  }
  addEventListener("resize", () => { if (width !== (width = innerWidth)) redraw(); });
  document.body.dataset.ready = "true";
}

main().catch((error) => {
  fill("headline", `This browser cannot show the report: ${error.message}`);
  throw error;
});

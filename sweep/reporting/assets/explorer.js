// Which map and which cell are shown. The page's address keeps that, so that it can be sent.

const SHOWN = [["effect", "effect"], ["p", "significance (p)"], ["p_fwer", "corrected (p_fwer)"], ["mean", "mean"], ["icc", "reliability (ICC)"]];

class Explorer {
  // `address` holds the choices to restore; one that does not fit this report is ignored.
  // `onQuestion` is told whenever the chosen cell is another question's.
  constructor(view, address, onQuestion) {
    Object.assign(this, { view, onQuestion, colours: SHOWN.filter(([key]) => key in view.columns), shown: view.verdict ? "effect" : "mean", withLines: address.has("lines") });
    let offset = 0;
    for (const part of view.parts) {
      part.offset = offset;
      offset += Object.values(part.axes).reduce((size, values) => size * values.length, 1);
    }
    this.place(view.parts.find((part) => part.analysis === address.get("analysis"))?.offset ?? view.best[0]?.index ?? 0);
    for (const [key, values] of Object.entries(this.part.axes)) {
      const index = values.map(String).indexOf(address.get(`at.${key}`));
      if (index >= 0) this.at[key] = index;
    }
    const axes = [address.get("across"), address.get("up")];
    if (axes.every((key) => key === NO_AXIS || Object.hasOwn(this.part.axes, key)) && axes[0] !== axes[1]) [this.x, this.y] = axes;
    if (this.colours.some(([key]) => key === address.get("colour"))) this.shown = address.get("colour");
    this.offMap = [...view.best, ...(view.robustness?.cells ?? [])].find((cell) => cell.label === address.get("cell")) ?? null;
  }

  // The view, with all that belongs to the chosen cell's question.
  get asked() {
    const { view } = this, index = view.robustness ? this.offMap?.question ?? this.at.question : 0;
    return { ...view, ...view.questions[index] };
  }

  address() {
    const { view, part, at } = this;
    return new URLSearchParams([
      ["test", view.name], ["analysis", part.analysis], ...Object.entries(part.axes).map(([key, values]) => [`at.${key}`, values[at[key]]]),
      ["across", this.x], ["up", this.y], ["colour", this.shown], ...(this.withLines ? [["lines", 1]] : []), ...(this.offMap ? [["cell", this.offMap.label]] : []),
    ]);
  }

  place(index) {
    const part = this.view.parts.findLast((candidate) => candidate.offset <= index);
    if (part !== this.part) {
      const longest = Object.keys(part.axes).slice(this.view.robustness ? 2 : 1).sort((a, b) => part.axes[b].length - part.axes[a].length);
      [this.part, this.x, this.y] = [part, longest[0] ?? (this.view.robustness ? "question" : NO_AXIS), longest[1] ?? "measure"];
    }
    let rest = index - part.offset;
    [this.at, this.offMap] = [{}, null];
    for (const [key, values] of Object.entries(part.axes).reverse()) {
      [this.at[key], rest] = [rest % values.length, Math.floor(rest / values.length)];
    }
  }

  moveTo(index) {
    this.place(index);
    this.draw();
  }

  // The question stays.
  chooseAnalysis(part) {
    const { question } = this.at;
    this.place(part.offset);
    if (this.view.robustness) this.at.question = question;
    this.draw();
  }

  // A row of a table. Thinned maps may lack its cell.
  open(row) {
    if (row.index === null) this.offMap = row;
    else this.place(row.index);
    this.draw();
    byId("explore").scrollIntoView();
  }

  indexOf(at) {
    return this.part.offset + Object.entries(this.part.axes).reduce((index, [key, values]) => index * values.length + at[key], 0);
  }

  nameWithout(...open) {
    const { part, at } = this, keys = Object.keys(part.axes).slice(1).filter((key) => !open.includes(key));
    const settings = keys.map((key) => `${key}=${part.axes[key][at[key]]}`).join(", ");
    return part.analysis + (open.includes("measure") ? "" : `.${part.axes.measure[at.measure]}`) + (settings && ` (${settings})`);
  }

  draw() {
    const focused = document.activeElement?.closest("#controls") ? document.activeElement.name : null;
    const { asked: view, part, at, offMap } = this, slot = this.indexOf(at), label = part.labels[part.axes.measure[at.measure]];
    const numbers = Object.fromEntries(Object.entries(view.columns).map(([key, values]) => [key, values[slot]]));
    const cell = offMap ?? { ...numbers, label: this.nameWithout(), slot }, yLabel = offMap ? "value" : withUnits(label.long_name, label);
    if (this.question !== (this.question = view.question ?? "")) this.onQuestion(view);
    this.drawControls();
    drawMap(this, this.nameWithout(this.x, this.y));
    drawCell(view, cell, yLabel);
    this.drawCourse(cell, yLabel);
    [...byId("controls").querySelectorAll("select")].find((select) => select.name === focused)?.focus();
    history.replaceState(null, "", `#${this.address()}`);
  }

  drawCourse(cell, yLabel) {
    const { asked: view, part, at } = this, times = view.course?.times, leads = this.offMap ? [] : part.axes.lead_seconds ?? [];
    const steps = times?.map((time, bin) => [time, cell.slot, bin]) ?? leads.map((time, index) => [time, this.indexOf({ ...at, lead_seconds: index }), 0]);
    if ((byId("course").hidden = steps.length < 2)) return;
    const name = times ? cell.label : this.nameWithout("lead_seconds");
    fill("course-name", `${name} through time`);
    byId("lines").parentNode.hidden = !view.layers.lines;
    Object.assign(byId("lines"), { checked: this.withLines, onchange: () => { this.withLines = byId("lines").checked; this.draw(); } });
    drawCourse(view, steps.sort((a, b) => a[0] - b[0]), `${name} through time`, yLabel, this.withLines && view.layers.lines);
  }

  drawControls() {
    const { view, part } = this, axes = [...Object.keys(part.axes), NO_AXIS];
    const then = (change) => (index) => { change(index); this.offMap = null; this.draw(); };
    const setting = (key) => choice(key, part.axes[key], this.at[key], then((index) => { this.at[key] = index; }));
    const direction = (name, own, other) => choice(name, axes, axes.indexOf(this[own]), then((index) => {
      if (this[other] === axes[index]) this[other] = this[own];
      this[own] = axes[index];
    }));
    fill("controls",
      choice("analysis", view.parts.map((one) => one.analysis), view.parts.indexOf(part), (index) => this.chooseAnalysis(view.parts[index])),
      setting("measure"), direction("across", "x", "y"), direction("up", "y", "x"),
      Object.keys(part.axes).slice(1).filter((key) => key !== this.x && key !== this.y).map(setting),
      this.colours.length > 1 ? choice("colour", this.colours.map(([, name]) => name), this.colours.findIndex(([key]) => key === this.shown), then((index) => { this.shown = this.colours[index][0]; })) : null);
  }
}

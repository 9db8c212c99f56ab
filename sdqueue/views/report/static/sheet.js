// One sheet of the page (a queue, a network's overview, or one of its stations) and its panel for
// the selected part.

/** Levels are nearly empty if they hold less than this share of what some others do. */
const NEARLY_EMPTY = 0.1;

/** A simulated figure with no digits beyond its margin, which is rounded up to one digit. */
function estimate(value, margin) {
  const placeOf = (size) => Math.floor(Math.log10(size) + 1e-9);
  const unit = 10 ** placeOf(margin);
  const rounded = Math.ceil(margin / unit - 1e-9) * unit;
  const place = placeOf(rounded);
  const decimals = clamp(-place, 0, 20);
  const format = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  const text = (figure) =>
    (Math.round(figure / 10 ** place) * 10 ** place).toLocaleString("en", format);
  return `${text(value)} ± ${text(rounded)}`;
}

class Inspector {
  constructor(panel, parts, select, open) {
    Object.assign(this, { parts, select, field: (name) => panel.querySelector(`.${name}`) });
    this.field("open").addEventListener("click", () => open(this.part.opens));
  }

  /**
   * The pieces of a part's equation, with any number in it that the reader's settings have changed.
   */
  equationOf(part) {
    const { controls, series } = this.run;
    const pieces = part.equation;
    if (!controls) return pieces;
    const atStart = at(series[part.series] ?? null, 0);
    const first = atStart === null ? "–" : String(Number(atStart.toPrecision(6)));
    if (part.kind === "constant") return [first];
    if (part.kind === "level")
      return pieces.with(-1, pieces.at(-1).replace(/, [-+.e\d]+\)$/, `, ${first})`));
    // An input that depends on the state has a part for each number present: "arrival rate at 3".
    const name = part.name.replace(/ at [\d ]+$/, "");
    const control = controls.find(({ input, isChanged }) => isChanged && input.name === name);
    if (control?.input.kind === "schedule") return ["the schedule that is set under “What if…”"];
    if (control?.input.kind !== "formula") return pieces;
    const opened = pieces.with(0, `${control.setting} * (${pieces[0]}`);
    return opened.with(-1, `${opened.at(-1)})`);
  }

  describe(name, run) {
    this.run = run;
    const part = this.parts.get(name);
    this.part = part;
    for (const key of ["name", "kind", "sentence", "units"]) {
      this.field(key).textContent = part[key] || "–";
    }
    this.field("open").hidden = !part.opens;
    const equation = this.field("equation");
    equation.replaceChildren();
    // The pieces are plain text and the names of other parts, by turns.
    this.equationOf(part).forEach((piece, i) => {
      if (i % 2 === 0) return equation.append(piece);
      add(equation, "button", { type: "button" }, piece).addEventListener("click", () => {
        this.select(piece);
        this.field("name").focus();
      });
    });
    this.values = part.series === null ? null : this.run.series[part.series];
    const { times, start, end } = this.run.timeline;
    const [low, high] = extent([this.values]);
    this.x = (time) => (100 * (time - start)) / (end - start);
    const points = times.map(
      (time, i) => `${this.x(time)},${(100 * (high - at(this.values, i))) / (high - low || 1)}`,
    );
    const zero = (100 * high) / (high - low || 1);
    set(this.field("trace"), { d: `M${points.join("L")}` });
    set(this.field("area"), { d: `M0,${zero}L${points.join("L")}V${zero}` });
    this.field("history").hidden = !Array.isArray(this.values);
  }

  show(position) {
    this.field("present").textContent = number(at(this.values, position));
    const x = this.x(between(this.run.timeline.times, position));
    set(this.field("cursor"), { x1: x, x2: x });
  }
}

class Sheet {
  /** `page` can `seek` a moment and `open` a station, and knows the `view` that is switched on. */
  constructor(section, content, page) {
    Object.assign(this, { section, content, page });
    this.parts = new Map(content.parts.map((part) => [part.name, part]));
    const actions = [(name) => this.select(name), (station) => page.open(station)];
    const figures = all(section, ".diagram");
    this.diagrams = figures.map((figure) => [figure, new Diagram(figure, this.parts, ...actions)]);
    this.inspector = new Inspector(section.querySelector(".inspector"), this.parts, ...actions);
    this.plots = all(section, ".plot.time").map(
      (figure, i) => new TimePlot(figure, content.plots[i], page.seek),
    );
    this.charts = [...this.plots];
    if (content.bars) {
      this.bars = new BarChart(section.querySelector(".plot.bars"), content, (n) => this.find(n));
      this.charts.push(this.bars);
    }
    this.readings = all(section, "[data-series]");
    this.range = section.querySelector(".range");
    this.range?.addEventListener("change", () => this.arrange());
    for (const radio of all(section, ".switch input")) {
      radio.addEventListener("change", () => page.setView(radio.value));
    }
    for (const button of all(section, ".kolmogorov button")) {
      button.addEventListener("click", () => this.select(button.value));
    }
  }

  /**
   * Turns to a run. Sample paths are drawn over a station's first plot, which is that of the
   * number present.
   */
  load(run, samplePaths, position) {
    const isAnotherRun = run !== this.run && (this.run !== undefined || run.controls !== undefined);
    this.run = run;
    this.position = position;
    if (isAnotherRun && this.range && this.content.follows === null) this.leaveEmptyLevels();
    this.follows = run.series[this.content.follows] ?? null;
    if (this.bars) this.plots[0].setSamplePaths(samplePaths, this.content.station);
    for (const chart of this.charts) chart.load(run);
    this.arrange();
  }

  /** If the chosen levels now hold almost nothing, and others hold much more, chooses those. */
  leaveEmptyLevels() {
    const windows = this.diagrams.filter(([figure]) => figure.dataset.view === "flows");
    const held = windows.map(([, diagram]) => diagram.probability(this.run, this.position));
    const most = Math.max(...held);
    if (held[this.range.selectedIndex] < NEARLY_EMPTY * most) {
      this.range.selectedIndex = held.indexOf(most);
    }
  }

  /** Shows the diagram that the switch and the choice of levels ask for. */
  arrange() {
    const range = this.range?.value ?? "0";
    const own = this.diagrams.filter(([figure]) => figure.dataset.range === range);
    const [shown, diagram] =
      own.find(([figure]) => figure.dataset.view === this.page.view) ?? own[0];
    for (const [figure] of this.diagrams) figure.hidden = figure !== shown;
    for (const radio of all(this.section, ".switch input"))
      radio.checked = radio.value === shown.dataset.view;
    const keepsSelection = diagram === this.diagram || diagram.has(this.selected);
    this.diagram = diagram;
    diagram.load(this.run);
    this.select(
      keepsSelection ? this.selected : (diagram.levels[0]?.name ?? diagram.buttons[0].dataset.part),
    );
  }

  /** Goes to the level that is nearest to this number present, of all that are drawn. */
  find(present) {
    const distance = (diagram) => Math.min(...diagram.numbers.map((n) => Math.abs(n - present)));
    const [figure, diagram] = this.diagrams.reduce((a, b) =>
      distance(b[1]) < distance(a[1]) ? b : a,
    );
    if (this.range && distance(diagram) < distance(this.diagram)) {
      this.range.value = figure.dataset.range;
      this.arrange();
    }
    const least = distance(this.diagram);
    const level = this.diagram.levels.find(
      (own) => own.present !== null && Math.abs(own.present - present) === least,
    );
    if (level) this.select(level.name);
  }

  select(name) {
    this.selected = name;
    this.diagram.mark(name);
    this.inspector.describe(name, this.run);
    this.bars?.mark(this.parts.get(name).present ?? -1, this.diagram.numbers);
    for (const button of all(this.section, ".kolmogorov button"))
      set(button, { "aria-pressed": button.value === name });
    this.show(this.position);
  }

  show(position, elapsed = 0) {
    this.position = position;
    const due = at(this.follows, position);
    const offDuty = this.section.querySelector(".off-duty");
    if (offDuty) offDuty.hidden = due !== null;
    if (this.range && due !== null && due !== this.followed) {
      this.followed = due;
      this.range.value = due;
      return this.arrange();
    }
    for (const part of [this.diagram, this.inspector, ...this.charts]) part.show(position, elapsed);
    for (const reading of this.readings) {
      const { series, margin, digits } = reading.dataset;
      const now = (index) => at(this.run.series[index], position);
      const isSampled = margin !== undefined && now(margin) > 0 && now(series) !== null;
      reading.textContent = isSampled
        ? estimate(now(series), now(margin))
        : number(now(series), Number(digits ?? 4));
    }
  }
}

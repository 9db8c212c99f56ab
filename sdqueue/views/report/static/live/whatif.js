// Joins the controls to the solver, and the solver's runs to the page. It also keeps the totals,
// the address, and what the page says of where its numbers come from.
//
// No number may outlive the settings that it is for. So while a solve is slow the numbers are
// hidden, and if it is refused they stay so. The style sheet does that for the class "stale".

/** In milliseconds: how long the last run may stay on screen while the next is being solved. */
const GRACE = 250;
/** In milliseconds. If a solve takes longer, the levels are shown before the waits and totals. */
const SLOW = 150;
const UNITS = [
  ["s", 1],
  ["min", 60],
  ["h", 3600],
  ["days", DAY],
];

/** A total is undefined while it is being solved for, and null if it has no value. */
function totalText(value, style, unitSeconds) {
  if (value === undefined) return "…";
  if (value === null) return "–";
  if (style === "share") return `${(100 * value).toFixed(1)}%`;
  if (style === "count") {
    if (value <= 1e-9) return "0";
    return value < 0.005 ? "< 0.01" : number(tidy(value, 9), 3);
  }
  const seconds = value * unitSeconds;
  if (seconds < 1e-6 * Math.min(unitSeconds, 1)) return "0";
  const fitting = UNITS.filter(([, size]) => size <= Math.min(seconds, unitSeconds));
  const [unit, size] = fitting.at(-1) ?? UNITS[0];
  return `${number(seconds / size, 3)} ${unit}`;
}

class WhatIf {
  constructor(page, { model, unitSeconds }) {
    this.page = page;
    this.model = model;
    this.unitSeconds = unitSeconds;
    this.firstRun = page.run;
    this.solver = new Solver(model);
    const { timeline } = page.run;
    this.controls = model.controls.map((input) => {
      const element = document.querySelector(`.control[data-symbol="${input.symbol}"]`);
      const Kind = input.kind === "schedule" ? ScheduleControl : NumberControl;
      const changed = (control) => this.changed(control);
      return new Kind(element, input, changed, timeline, timeline.times[page.position]);
    });
    for (const control of this.controls) control.findParameters(this.controls);
    this.samplePaths = new SamplePaths(page, model, () => this.settings());
    /** The solver's own results for the first settings, and for the present ones. */
    this.before = null;
    this.after = null;
    /** Why the first settings could not be solved, if so. */
    this.firstRefusal = null;
    /** By the last whole solve, in milliseconds. Until one has ended, they are taken as slow. */
    this.timeTaken = Infinity;

    byId("reset").addEventListener("click", () => this.restore(new URLSearchParams()));
    byId("save-model").addEventListener("click", () => this.saveModel());
    byId("save-table")?.addEventListener("click", () => this.saveTable());
    const address = () => new URLSearchParams(location.hash.slice(1));
    addEventListener("hashchange", () => {
      if (location.hash === "#about") this.writeAddress();
      else this.restore(address());
    });

    // The first settings have a worker of their own, so that no change can overtake them.
    const firstSolver = new Solver(model);
    firstSolver.ask({ settings: this.settings() }, ({ result, refusal, taken }) => {
      firstSolver.stop();
      if (this.timeTaken === Infinity) this.timeTaken = taken;
      this.before = result ?? null;
      this.firstRefusal = refusal ?? null;
      document.body.classList.add("solved");
      if (!this.isChanged || this.after) this.show();
    });
    this.restore(address());
  }

  get isChanged() {
    return this.controls.some((control) => control.isChanged);
  }

  settings() {
    return new Map(this.controls.map((control) => [control.input.symbol, control.setting]));
  }

  /** The reader has changed a control. Any steps that were written with it move too. */
  changed(control) {
    for (const other of this.controls) {
      if (other !== control) other.say("");
      if (other.parameters.includes(control)) other.followParameters();
    }
    this.update();
  }

  /** Takes the settings that an address has, and the first ones for the rest. */
  restore(address) {
    // The parameters come first in the list, so they are set before any steps that follow them.
    for (const control of this.controls) {
      const text = address.get(addressKey(control));
      control.take(control.input.first);
      if (control.isChanged) control.followParameters();
      if (text !== null && !control.take(control.fromAddress(text))) {
        control.say("The address has a value for this that cannot be used.");
      }
    }
    this.update();
  }

  writeAddress() {
    const changed = this.controls.filter((control) => control.isChanged);
    const pairs = changed.map((control) => [
      addressKey(control),
      control.toAddress(control.setting),
    ]);
    const address = new URL(location.href);
    address.hash = new URLSearchParams(pairs).toString();
    // Browsers limit how often a page may do this, so it waits for a pause in the dragging.
    clearTimeout(this.addressTimer);
    this.addressTimer = setTimeout(() => history.replaceState(null, "", address), GRACE);
  }

  update() {
    const { isChanged } = this;
    document.body.classList.toggle("changed", isChanged);
    byId("reset").disabled = !isChanged;
    this.writeAddress();
    const { samplePaths } = this;
    if (samplePaths.paths.length > 0 || samplePaths.solver.isBusy) samplePaths.clear();
    this.after = null;
    if (!isChanged) {
      this.solver.stop();
      return this.show();
    }
    this.ask(this.timeTaken > SLOW);
  }

  /** Has the present settings solved. If it is `levelsOnly`, the rest is asked for afterwards. */
  ask(levelsOnly) {
    const controls = this.controls.map(({ input, setting, isChanged }) => ({
      input,
      setting,
      isChanged,
    }));
    this.solver.ask({ settings: this.settings(), levelsOnly }, ({ result, refusal, taken }) => {
      if (refusal) return this.refuse(refusal);
      if (!levelsOnly) this.timeTaken = taken;
      this.after = { ...result, controls };
      if (levelsOnly && !this.solver.isBusy) this.ask(false);
      this.show();
    });
    this.markPending();
  }

  /** Marks the page as waiting for the solver, if it is. */
  markPending() {
    const { isBusy } = this.solver;
    set(document.querySelector("main"), { "aria-busy": isBusy });
    this.enableSavingOfTable(!isBusy && (this.after !== null || !this.isChanged));
    const isCurrent = this.after?.controls.every(
      (own, i) => own.setting === this.controls[i].setting,
    );
    if (!isBusy || isCurrent || this.staleTimer) return;
    this.staleTimer = setTimeout(() => this.hide("Solving…"), GRACE);
  }

  enableSavingOfTable(isEnabled) {
    for (const button of all(document, '[data-name$=".csv"], #save-table')) {
      button.disabled = !isEnabled;
    }
  }

  hide(reason) {
    document.body.classList.add("stale");
    this.warn([reason]);
  }

  refuse(reason) {
    this.after = null;
    this.stopStaleTimer();
    this.hide(reason);
    this.markPending();
  }

  stopStaleTimer() {
    clearTimeout(this.staleTimer);
    this.staleTimer = 0;
  }

  warn(sentences) {
    byId("warnings").textContent = sentences.join(" ");
  }

  /** The first run has its own waits, so the solver's warnings bear only on the totals. */
  firstWarnings() {
    if (this.firstRefusal) return [this.firstRefusal];
    return this.before?.totals.includes(null) ? this.before.warnings : [];
  }

  show() {
    const { before, after, firstRun } = this;
    this.stopStaleTimer();
    document.body.classList.remove("stale");
    const lacksTotals = after ? after.totals.length === 0 : !before && !this.firstRefusal;
    document.body.classList.toggle("pending", lacksTotals);
    this.warn(after?.warnings ?? this.firstWarnings());
    // The faint lines are the solver's own too, so that no difference comes from another engine.
    const run = after && { ...firstRun, ...after, first: before };
    this.page.load(run ?? firstRun);

    const numbers = (after?.controls ?? []).filter(({ input }) => input.kind === "number");
    const servers = numbers.filter(({ input }) => input.key.at(-1) === "servers");
    const named = new Map(servers.map(({ input, setting }) => [input.name, setting]));
    const { constants, notes } = this.model.variants[after?.variant ?? 0];
    byId("variant-notes").textContent = notes.join(" ");
    relabel(
      new Map([...constants, ...named]),
      servers.some((own) => own.isChanged),
    );
    all(document, ".totals [data-style]").forEach((figure, i) => {
      const text = (run) => {
        const value = !run && this.firstRefusal ? null : run?.totals[i];
        return totalText(value, figure.dataset.style, this.unitSeconds);
      };
      const [first, now] = [text(before), text(after ?? before)];
      figure.querySelector(".before").textContent = first === now ? "" : first;
      figure.querySelector(".after").textContent = now;
    });
    this.markPending();
  }

  fileName(suffix) {
    return `${document.body.dataset.stem}${this.isChanged ? "-changed" : ""}${suffix}`;
  }

  saveModel() {
    const text = modelFile(this.model.document, this.controls, this.firstRun.timeline);
    saveAs(this.fileName(".yaml"), text);
  }

  saveTable() {
    const names = this.model.columns.map((column) => column.name);
    const result = this.after ?? this.before;
    if (result) saveAs(this.fileName(".csv"), tableFile(names, result.columns, this.model.times));
  }
}

/** An input's name in the address, which is its key in the model file. */
function addressKey(control) {
  return control.input.key.join(".");
}

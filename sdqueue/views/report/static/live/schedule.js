// The control of a schedule, such as a roster: a plot whose steps can be dragged, moved by
// keyboard, or pasted from a spreadsheet. Its slider and box are those of the selected step.
//
// The *span* of a schedule is the run, or one repeat. The plot shows all or some of it (zoom.js).

/** A time moves in round amounts, of which the plot has about so many. */
const TIME_NOTCHES = 60;
/** Times that differ by less than this share of the plot are the same but for rounding. */
const TIME_ROUNDING = 1e-6;
const NOTCH_SECONDS = [1, 5, 15, 30, 60, 300, 900, 1800, 3600, 10800, 21600, DAY];

class ScheduleControl extends Control {
  /** `opening` is the time that the page opens on. */
  constructor(element, input, changed, timeline, opening) {
    super(element, input, changed);
    const { times, values, period } = input.first;
    this.timeline = timeline.repeating(period);
    this.span = period ? [times[0], times[0] + period] : [timeline.start, timeline.end];
    this.peak = values.reduce((a, b) => Math.max(a, b));
    this.range = this.sliderRange(this.peak);
    const turned = () => this.selectHighest();
    this.zoom = new Zoom(element.querySelector(".zoom"), times, this.span, this.timeline, turned);
    if (period) opening = times[0] + OPERATORS.mod(opening - times[0], period);
    this.zoom.chooseAt(opening);
    this.selected = countUpTo(times, opening) - 1;

    const take = (shown) => this.setValue(shown);
    const say = (text) => this.say(text);
    this.dial = new Dial(element.querySelector(".one"), this.range, take, say);
    const allSteps = element.querySelector(".every");
    const factors = { min: 0.05, max: SLIDER_REACH, step: 0.05 };
    const takeFactor = (factor) => this.setFactor(factor);
    this.factorDial = allSteps && new Dial(allSteps, factors, takeFactor, say);
    this.plot = new SchedulePlot(element, this);
    this.plot.svg.addEventListener("keydown", (event) => this.press(event));
    element.addEventListener("paste", (event) => {
      const text = event.clipboardData.getData("text/plain");
      const isOneNumber = event.target.matches("input") && !/[\t\n]/.test(text.trim());
      if (isOneNumber || event.target.matches("textarea")) return;
      event.preventDefault();
      this.paste(text);
    });
    const area = element.querySelector("textarea");
    const details = element.querySelector("details");
    details.addEventListener("toggle", () => {
      if (details.open) details.scrollIntoView({ block: "nearest" });
    });
    element.querySelector(".take").addEventListener("click", () => this.paste(area.value));
    this.show();
  }

  /** The indices of the steps that bear on the plotted times, or on others. */
  steps([start, end] = this.zoom.shown) {
    const { times, linear } = this.setting;
    const slack = TIME_ROUNDING * (end - start);
    const first = Math.max(countUpTo(times, start + slack) - 1, 0);
    const inside = countUpTo(times, end - slack);
    const last = clamp(linear ? inside : inside - 1, first, times.length - 1);
    return Array.from({ length: last - first + 1 }, (_, i) => first + i);
  }

  /** The round amount by which the time of a step moves. */
  get notch() {
    const { hasClock, unitSeconds } = this.timeline;
    const [start, end] = this.zoom.shown;
    const least = (end - start) / TIME_NOTCHES;
    const seconds = NOTCH_SECONDS.find((own) => own >= least * unitSeconds);
    return hasClock && seconds ? seconds / unitSeconds : roundStep(least);
  }

  /** The size of the whole schedule, as a multiple of that of the first run. */
  get factor() {
    const meanOf = ({ values }) => values.reduce((a, b) => a + b) / values.length;
    return meanOf(this.setting) / meanOf(this.input.first);
  }

  show() {
    const steps = this.steps();
    this.selected = clamp(this.selected, steps[0], steps.at(-1));
    const { times, values, linear } = this.setting;
    const when = `${linear ? "at" : "from"} ${this.timeline.brief(times[this.selected])}`;
    const value = values[this.selected] * this.scale;
    this.element.querySelector(".when").textContent = when;
    set(this.plot.svg, {
      "aria-valuenow": tidy(value),
      "aria-valuetext": `${tidy(value)} ${when}`,
    });
    this.dial.show(value);
    this.factorDial?.show(tidy(this.factor || 0, 3));
    this.plot.refresh();
  }

  selectHighest() {
    const { values } = this.setting;
    this.selected = this.steps().reduce((best, i) => (values[i] > values[best] ? i : best));
    this.show();
  }

  /** Selects a step, and turns to its interval if it is not on the plot. */
  select(index) {
    const steps = this.steps(this.span);
    this.selected = clamp(index, steps[0], steps.at(-1));
    if (!this.steps().includes(this.selected)) {
      this.zoom.chooseAt(this.setting.times[this.selected] + this.notch * TIME_ROUNDING);
    }
    this.show();
  }

  setValue(shown) {
    const values = this.setting.values.with(this.selected, shown / this.scale);
    return this.offer({ ...this.setting, values });
  }

  /** Works out again the steps that were written as formulas. */
  followParameters() {
    const scope = Object.fromEntries(this.parameters.map((own) => [own.input.symbol, own.setting]));
    const { first, stepFormulas } = this.input;
    // Once a column of another length has been pasted, these are no longer the same steps.
    if (this.setting.values.length !== first.values.length) return;
    const values = [...this.setting.values];
    for (const [index, formula] of stepFormulas) values[index] = evaluate(formula, scope);
    this.take({ ...this.setting, values });
  }

  setFactor(factor) {
    const values = this.setting.values.map((value) => tidy((value * factor) / this.factor));
    return this.offer({ ...this.setting, values });
  }

  /** Moves the selected step's time to the nearest notch, if that is between its neighbours'. */
  setTime(time) {
    const { times, period } = this.setting;
    const index = this.selected;
    const notched = tidy(Math.round(time / this.notch) * this.notch, 15);
    const earliest = Math.max(times[index - 1] ?? -Infinity, this.span[0]);
    const latest = Math.min(times[index + 1] ?? Infinity, this.zoom.shown[1], this.span[1]);
    const margin = this.notch / 1000;
    if ((period && index === 0) || notched < earliest + margin || notched > latest - margin) return;
    this.offer({ ...this.setting, times: times.with(index, notched) });
  }

  press(event) {
    const pages = { PageUp: -1, PageDown: 1 }[event.key];
    if (pages && this.zoom.choices.length > 1) {
      event.preventDefault();
      this.zoom.turnBy(pages);
    }
    if (!(event.key in WAYS)) return;
    event.preventDefault();
    const [right, down] = WAYS[event.key];
    const { times, values } = this.setting;
    if (down) {
      this.setValue(tidy(values[this.selected] * this.scale - down * this.range.step));
    } else if (event.shiftKey) {
      this.setTime(times[this.selected] + right * this.notch);
    } else {
      this.select(this.selected + right);
    }
  }

  /** Takes a column of values, or two columns with the times in the first. */
  paste(text) {
    const rows = pastedRows(text);
    if (rows.length === 0) return this.say("Paste a column of numbers.");
    const numbers = rows.map(({ cell }) => parseNumber(cell) / this.scale);
    const bad = numbers.findIndex((value) => this.problemWith(value));
    if (bad >= 0) {
      const { line, cell } = rows[bad];
      const value = numbers[bad];
      const problem = Number.isNaN(value) ? whyNoNumber(cell) : this.problemWith(value);
      return this.say(`Nothing was taken. Row ${line} has “${cell.trim()}”. ${problem}`);
    }
    if (rows.every(({ when }) => when === null)) this.takeValues(numbers);
    else this.takeSteps(rows, numbers);
  }

  /** Takes steps with their times. On a day of a longer schedule, clock times are of that day. */
  takeSteps(rows, values) {
    const { timeline, zoom } = this;
    const isOneDay = timeline.hasDays && !zoom.isWhole && rows.every(isAtAClockTime);
    const midnight = isOneDay ? timeline.midnight(zoom.shown[0]) : 0;
    const times = rows.map(({ when }) => parseTime(when ?? "", timeline, midnight));
    const [start, end] = this.span;
    const advice = "Paste the values alone, or with rising times that cover the start.";
    const bad = times.findIndex((time, i) => !(time > (times[i - 1] ?? -Infinity)));
    if (bad >= 0) {
      const { line, when } = rows[bad];
      return this.say(`Nothing was taken. Row ${line} has “${when ?? ""}” as its time. ${advice}`);
    }
    if (isOneDay) {
      const nextMidnight = midnight + DAY / timeline.unitSeconds;
      if (this.replace(times, values, Math.max(nextMidnight, times.at(-1) + this.notch))) {
        this.say(`The times were taken as those of ${timeline.fullDayName(midnight)}.`);
      }
      return;
    }
    if (times[0] > start + this.notch / 1000 || (times.length > 1 && times.at(-1) <= start)) {
      const [from, to] = [start, end].map((time) => timeline.brief(time));
      return this.say(`Nothing was taken, since this runs from ${from} to ${to}. ${advice}`);
    }
    if (this.offer({ ...this.setting, times, values })) {
      this.say("The times were taken from the first column.");
    }
  }

  /**
   * A number for each step of the span, or of the plot, keeps the steps' times. Any other count is
   * spread evenly over the plot.
   */
  takeValues(numbers) {
    const candidates = [this.steps(this.span), this.steps()];
    const steps = candidates.find((own) => own.length === numbers.length);
    if (steps) {
      const values = this.setting.values.map((value, i) => numbers[i - steps[0]] ?? value);
      return this.offer({ ...this.setting, values });
    }
    const [start, end] = this.zoom.shown;
    const gaps = this.setting.linear ? Math.max(numbers.length - 1, 1) : numbers.length;
    const times = numbers.map((_, i) => tidy(start + (i * (end - start)) / gaps, 15));
    if (this.zoom.isWhole) this.offer({ ...this.setting, times, values: numbers });
    else this.replace(times, numbers, end);
    const [from, to] = [start, end].map((time) => this.timeline.brief(time));
    this.say(`The ${numbers.length} values were spread evenly from ${from} to ${to}.`);
  }

  /** Offers these steps in place of those from the first of them `until` a time. */
  replace(times, values, until) {
    const { setting } = this;
    const slack = this.notch / 1000;
    const points = setting.times.map((time, i) => [time, setting.values[i]]);
    const before = points.filter(([time]) => time < times[0] - slack);
    const after = points.filter(([time]) => time > until + slack);
    if (until < this.span[1] - slack && times.at(-1) < until - slack) {
      after.unshift([until, scheduleAt(setting, until + (setting.linear ? 0 : slack))]);
    }
    const joined = [...before, ...times.map((time, i) => [time, values[i]]), ...after];
    const column = (index) => joined.map((point) => point[index]);
    return this.offer({ ...setting, times: column(0), values: column(1) });
  }

  problemWithSetting({ times, values, period }) {
    const rises = times.every((time, i) => Number.isFinite(time) && !(time <= times[i - 1]));
    const fits = !period || times.at(-1) - times[0] <= period * (1 + ROUNDING);
    if (!rises || !fits) return "The times of the steps must rise, within one repeat.";
    return values.map((value) => this.problemWith(value)).find(Boolean) ?? "";
  }

  toAddress({ times, values }) {
    return times.map((time, i) => `${tidy(time, 15)}_${tidy(values[i] * this.scale)}`).join(" ");
  }

  fromAddress(text) {
    const points = text.split(" ").map((point) => point.split("_").map(parseNumber));
    const times = points.map(([time]) => time);
    return { ...this.input.first, times, values: points.map(([, value]) => value / this.scale) };
  }
}

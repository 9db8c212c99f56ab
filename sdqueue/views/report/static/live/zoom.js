// A schedule with too many steps to drag is plotted one *interval* at a time, such as one day of a
// week. A menu and two buttons choose the interval.

/** A schedule is cut into intervals if its span would hold more of its usual steps than this. */
const MOST_STEPS_WITHOUT_ZOOM = 36;
/** An interval holds from so few of them up to so many. */
const FEWEST_STEPS_IN_AN_INTERVAL = 3;
const MOST_STEPS_IN_AN_INTERVAL = 24;
const INTERVAL_SECONDS = [60, 300, 900, 3600, 10800, 21600, DAY / 2, DAY, WEEK];
/** A longer menu would be of no use, so the intervals are made longer instead. */
const MOST_INTERVALS = 800;

/** The median time between the steps that lie in a span; Infinity if there are not two. */
function usualStep(times, [start, end]) {
  const inside = times.filter((time) => time >= start && time <= end);
  const gaps = inside.slice(1).map((time, i) => time - inside[i]);
  return gaps.sort((a, b) => a - b)[Math.floor(gaps.length / 2)] ?? Infinity;
}

/** The intervals of a schedule with steps at these times, as [start, end]. There may be none. */
function intervalsOf(times, [start, end], unitSeconds) {
  const shortest = (end - start) / (MOST_INTERVALS * FEWEST_STEPS_IN_AN_INTERVAL);
  const step = Math.max(usualStep(times, [start, end]), shortest) * (1 + 1e-9);
  if (end - start <= MOST_STEPS_WITHOUT_ZOOM * step) return [];
  const fits = (length) =>
    length >= FEWEST_STEPS_IN_AN_INTERVAL * step && length <= MOST_STEPS_IN_AN_INTERVAL * step;
  const byTheClock = INTERVAL_SECONDS.map((seconds) => seconds / unitSeconds).findLast(fits);
  const length = byTheClock ?? roundStep((MOST_STEPS_IN_AN_INTERVAL * step) / 2);
  const cuts = multiples(length, start + step / 2, end - step / 2);
  return [start, ...cuts].map((from, i) => [from, cuts[i] ?? end]);
}

class Zoom {
  /** `row` has the menu and its buttons. `turned` is called when the reader has used them. */
  constructor(row, times, span, timeline, turned) {
    /** What the menu offers: the whole span, and then the intervals. */
    this.choices = [span, ...intervalsOf(times, span, timeline.unitSeconds)];
    this.timeline = timeline;
    this.turned = turned;
    this.menu = row.querySelector("select");
    [this.earlier, this.later] = all(row, "button");
    row.hidden = this.choices.length === 1;
    this.choices.forEach((choice, i) => {
      add(this.menu, "option", {}, i === 0 ? "All of it" : this.label(choice));
    });
    this.menu.addEventListener("change", () => this.turnBy(0));
    this.earlier.addEventListener("click", () => this.turnBy(-1));
    this.later.addEventListener("click", () => this.turnBy(1));
    this.choose(0);
  }

  /** The start and the end of what is plotted. */
  get shown() {
    return this.choices[this.menu.selectedIndex];
  }

  get isWhole() {
    return this.menu.selectedIndex === 0;
  }

  label([start, end]) {
    const { timeline } = this;
    if (!timeline.hasClock) return `${timeline.brief(start)} to ${tidy(end, 6)}`;
    const length = timeline.seconds(end - start);
    if (length > DAY) return `From ${timeline.fullDayName(start)}`;
    // The menu has room for a day's full name, or for its short name with the hours.
    const endsADay = (time) => this.choices[0].includes(time) || timeline.seconds(time) % DAY === 0;
    if (timeline.hasDays && endsADay(start) && endsADay(end)) return timeline.fullDayName(start);
    const day = timeline.hasDays ? timeline.dayName(start) : "";
    const until = timeline.clock(end).replace(/^00:00$/, "24:00");
    return `${day} ${timeline.clock(start)}–${until}`.trim();
  }

  choose(index) {
    this.menu.selectedIndex = clamp(index, 0, this.choices.length - 1);
    // A button that is disabled would lose the keyboard's focus.
    set(this.earlier, { "aria-disabled": index <= 0 });
    set(this.later, { "aria-disabled": index >= this.choices.length - 1 });
  }

  turnBy(count) {
    this.choose(this.menu.selectedIndex + count);
    this.turned();
  }

  /** Chooses the interval that holds a time, or the nearest. */
  chooseAt(time) {
    const holding = this.choices.findLastIndex(([start]) => start <= time);
    this.choose(Math.max(holding, Math.min(1, this.choices.length - 1)));
  }
}

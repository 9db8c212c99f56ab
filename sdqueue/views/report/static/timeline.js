// The moments of the run, and how to say them: as clock times, weekdays and dates, where the model
// has those.

/** In seconds. */
const DAY = 86400;
const WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const WEEK = WEEKDAYS.length * DAY;
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
/** The gaps that the ticks of a clock's axis may have. A longer one is a round number of weeks. */
const TICK_SECONDS = [
  ...[1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 14400, 21600, 43200],
  ...[DAY, 2 * DAY, WEEK],
];
/** In ems: the room for the label of a tick, and for one that names a week. */
const TICK_ROOM = 3.8;
const WEEK_TICK_ROOM = 6;

class Timeline {
  /** `firstDate`, such as "2024-03-04", and `firstWeekday`, from 0 for Monday, may be null. */
  constructor({ times, unit, unitSeconds, hasClock, firstDate, firstWeekday }) {
    Object.assign(this, { times, unit, unitSeconds, hasClock, firstDate, firstWeekday });
    this.last = times.length - 1;
    this.start = times[0];
    this.end = times.at(-1);
    /** Whether a clock time needs its day too. */
    this.hasDays = hasClock && this.seconds(this.end) > DAY;
    /** Whether a weekday needs its date or its week too. */
    this.hasWeeks = this.seconds(this.end - this.start) > WEEK;
    /** Whether clock times need their seconds. */
    this.exact = times.some((time) => this.seconds(time) % 60);
    this.title = `time (${unit}s)`;
    if (hasClock) this.title = this.hasDays ? "time" : "time of day";
    const step = times[1] - times[0];
    const needed = [0, 1, 2, 3].find(
      (places) => Math.abs(Number(step.toFixed(places)) - step) < 1e-6 * step,
    );
    this.places = needed ?? clamp(-Math.floor(Math.log10(step)), 2, 40);
  }

  /** How to say the times of a schedule that repeats with this period, which may be null. */
  repeating(period) {
    const own = Object.assign(Object.create(Timeline.prototype), this);
    if (period && this.seconds(period) <= DAY) own.hasDays = false;
    if (period && this.seconds(period) <= WEEK) own.hasWeeks = false;
    return own;
  }

  /** A time or a length of time, in whole seconds. */
  seconds(time) {
    return Math.round(time * this.unitSeconds);
  }

  /** The time at which the day of this time begins. */
  midnight(time) {
    return (Math.floor(this.seconds(time) / DAY) * DAY) / this.unitSeconds;
  }

  clock(time, exact = this.seconds(time) % 60 !== 0) {
    const total = this.seconds(time - this.midnight(time));
    const parts = [total / 3600, (total % 3600) / 60, total % 60].slice(0, exact ? 3 : 2);
    return parts.map((part) => String(Math.floor(part)).padStart(2, "0")).join(":");
  }

  /** The shortest name that tells a day from the others: "Tue", "5 Mar", "week 2 Tue", "day 2". */
  dayName(time) {
    const index = Math.floor(this.seconds(time) / DAY);
    if (this.firstWeekday === null) return `day ${index + 1}`;
    if (!this.hasWeeks) return this.weekday(index);
    if (this.firstDate !== null) return this.date(index);
    const week = Math.floor((this.firstWeekday + index) / WEEKDAYS.length) + 1;
    return `week ${week} ${this.weekday(index)}`;
  }

  /** With both the weekday and the date, if the model has dates: "Tue 5 Mar". */
  fullDayName(time) {
    const index = Math.floor(this.seconds(time) / DAY);
    if (this.firstDate === null) return this.dayName(time);
    return `${this.weekday(index)} ${this.date(index)}`;
  }

  /** The start of the first day with this name, in any of the forms above; NaN if there is none. */
  midnightOfDayNamed(name) {
    for (let index = 0; index * DAY <= this.seconds(this.end); index++) {
      const time = (index * DAY) / this.unitSeconds;
      const names = [this.dayName(time), this.fullDayName(time), `day ${index + 1}`];
      if (names.some((own) => own.toLowerCase() === name.toLowerCase())) return time;
    }
    return NaN;
  }

  weekday(index) {
    return WEEKDAYS.at((this.firstWeekday + index) % WEEKDAYS.length);
  }

  date(index) {
    const date = new Date(this.firstDate);
    date.setUTCDate(date.getUTCDate() + index);
    const hasYears = this.seconds(this.end - this.start) > 365 * DAY;
    const dayAndMonth = `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
    return hasYears ? `${dayAndMonth} ${date.getUTCFullYear()}` : dayAndMonth;
  }

  /** The moment at a position of the slider. */
  say(position) {
    const time = at(this.times, position);
    if (!this.hasClock) return `t = ${time.toFixed(this.places)} ${this.unit}s`;
    const clock = this.clock(time, this.exact);
    return this.hasDays ? `${this.fullDayName(time)}, ${clock}` : clock;
  }

  /** Any time, in few words. */
  brief(time) {
    if (!this.hasClock) return `t = ${Number(time.toPrecision(6))}`;
    return this.hasDays ? `${this.dayName(time)} ${this.clock(time)}` : this.clock(time);
  }

  /** Pairs of a time and its label, as many as fit along an axis of so many ems. */
  ticks(ems, start = this.start, end = this.end) {
    const hasLongNames = this.hasDays && this.dayName(end).length > "30 Sep".length;
    const least = (end - start) / Math.max(2, ems / (hasLongNames ? WEEK_TICK_ROOM : TICK_ROOM));
    if (!this.hasClock) return multiples(roundStep(least), start, end).map((t) => [t, String(t)]);
    const leastSeconds = least * this.unitSeconds;
    const step =
      TICK_SECONDS.find((own) => own >= leastSeconds) ?? WEEK * roundStep(leastSeconds / WEEK);
    const namesDay = (time) => this.hasDays && this.seconds(time) % DAY === 0;
    const label = (time) => (namesDay(time) ? this.dayName(time) : this.clock(time, step < 60));
    return multiples(step / this.unitSeconds, start, end).map((time) => [time, label(time)]);
  }

  /** The position of the slider that is nearest to a time. */
  nearest(time) {
    const gaps = this.times.map((own) => Math.abs(own - time));
    return gaps.indexOf(Math.min(...gaps));
  }
}

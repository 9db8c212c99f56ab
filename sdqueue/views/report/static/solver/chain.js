// A Markov chain with the reader's settings in its rates, which carries vectors through time.
// Like the Python package `ctmc`, it knows states and transition rules, and no queueing.
//
// Time is cut at every break in the rates, and at each break the instant rules act, as when a
// server comes on duty. Between breaks it is cut into stretches, over each of which the rates are
// constant or polynomials, and those into steps that uniformization can take.

/** The most jumps in a step, on average. With many more, exp(-Λh) would underflow. */
const MOST_MEAN_JUMPS = 200;
/** The same for the change in the rates over a step, whose terms can cancel one another. */
const MOST_VARIATION = 3;
/** Multiplications for one chain in one solve: some ten seconds' worth. */
const MOST_WORK = 1e10;
/** What a stretch costs besides its series, in the same unit. */
const WORK_OF_A_STRETCH = 5000;
/** Times that differ by less than this share of the clock are the same but for rounding. */
const SAME_TIME = 1e-12;
/** How much probability may leak out of the range of a step, with the series' own error. */
const MOST_LEAK = 1e-12;
/** Values are taken as settled if they would change by less than this share in a whole run. */
const MOST_DRIFT = 1e-9;
/** The fewest states on each side of the likely ones, in the range of a step. */
const LEAST_MARGIN = 4;
/** A wait may span a break, so the rates on both sides are wanted by turns. */
const GENERATORS_KEPT = 8;
/** How much probability the instant rules may lose to rounding. */
const LOST_BY_ROUNDING = 1e-9;

function withSettings(rules, settings) {
  return rules.map((description) => ({
    description,
    rate: new Formula(substitute(description.rate, settings)),
  }));
}

/** Calls `visit(source, target, weight)` for each way in which rules lead between two spaces. */
function eachMove(rules, from, into, time, visit) {
  for (const rule of rules) {
    const { sources, targets, columns } = from.transitions(rule.description, into);
    const weights = rule.rate.at(columns, time);
    for (let i = 0; i < sources.length; i++) {
      const weight = element(weights, i);
      if (weight > 0 && targets[i] !== ABSENT) visit(sources[i], targets[i], weight);
    }
  }
}

class Chain {
  /** `description` is from live/trees.py. `settings` is a Map from a name to its tree. */
  constructor(description, settings, times) {
    this.description = description;
    this.start = times[0];
    this.end = times.at(-1);
    this.runLength = this.end - this.start;
    const rules = withSettings(description.rules, settings);
    this.rules = rules.filter((rule) => !rule.description.instant);
    this.instantRules = rules.filter((rule) => rule.description.instant);
    /** For each coordinate that is a number on duty, its name and its roster. */
    this.staffing = description.staffing.map(([name, tree]) => [name, substitute(tree, settings)]);
    const timed = rules.flatMap((rule) => rule.rate.timed);
    /** The distinct functions of time in the rates. */
    this.timed = [...new Map(timed.map((tree) => [JSON.stringify(tree), tree])).values()];
    this.isStepwise = this.timed.every(isStepwise);
    this.searchedUntil = -Infinity;
    this.work = 0;
    /** The greatest uniformization rate Λ of the steps taken so far. */
    this.greatestRate = 0;
    this.margin = LEAST_MARGIN;
    /** No coordinate goes higher. See tagged.js. */
    this.ceiling = Infinity;
    /** The latest generators of constant rates, each with the `key` of its rates. */
    this.recent = [];
    /** For a vector of values, the `generator` that gave it and its relative change `perTime`. */
    this.drifts = new WeakMap();
  }

  slack(time) {
    return SAME_TIME * Math.max(Math.abs(time), this.runLength);
  }

  /** The states that exist at a time. At a change of staff, these are the new ones. */
  spaceAt(time) {
    const scope = { t: time + this.slack(time) };
    const staff = this.staffing.map(([name, roster]) => [name, evaluate(roster, scope)]);
    return spaceOf(this.description, Object.fromEntries(staff), this.ceiling);
  }

  /** The breaks after `early`, up to and including `late`. */
  breaksBetween(early, late) {
    if (late >= this.searchedUntil) {
      this.searchedUntil = late + (late - this.start) + this.runLength;
      this.breaks = breaksOf(this.timed, this.start, this.searchedUntil, this.runLength);
    }
    const [first, last] = [early, late].map((time) => time + this.slack(time));
    return this.breaks.slice(countUpTo(this.breaks, first), countUpTo(this.breaks, last));
  }

  /** The probabilities at `late`, from those at `early`. generator.js explains `looseness`. */
  forward(p, early, late, looseness = 1) {
    let time = early;
    for (const next of this.breaksBetween(early, late)) {
      p = this.forwardBetweenBreaks(p, time, next, looseness);
      for (const round of this.instantRounds(this.spaceAt(time), next)) p = roundForward(p, round);
      time = next;
    }
    return this.forwardBetweenBreaks(p, time, Math.max(time, late), looseness);
  }

  forwardBetweenBreaks(p, early, late, looseness) {
    for (const { begin, length, generator } of this.stretches(early, late, looseness)) {
      let lasting = length;
      if (this.isStepwise) lasting = (this.breaksBetween(begin, this.end)[0] ?? this.end) - begin;
      p = this.forwardUnder(p, generator, length, lasting);
    }
    return p;
  }

  /** The probabilities after so long under a generator, which is `lasting` so long in all. */
  forwardUnder(p, generator, length, lasting = length) {
    const { space } = generator;
    for (let left = length; left > 0; ) {
      const range = widened(space, likelyRange(space, p), this.margin);
      const step = left / this.stepsIn(left, generator, range, lasting);
      const after = this.step(p, generator, step, range, false);
      const [totalBefore, totalAfter] = [total(p), total(after)];
      const isWhole = range.to - range.from === space.size;
      if (!isWhole && totalBefore - totalAfter > MOST_LEAK * Math.max(totalBefore, 1)) {
        this.margin *= 2;
        continue;
      }
      this.margin = Math.max(this.margin - 1, LEAST_MARGIN);
      const correction = totalAfter > 0 ? totalBefore / totalAfter : 1;
      for (let i = range.from; i < range.to; i++) after[i] *= correction;
      p = after;
      left -= step;
    }
    return p;
  }

  /** Whether any transition between two times leads past the ceiling. */
  canPassCeiling(early, late) {
    const times = [early, ...this.breaksBetween(early, late)];
    const spaces = times.map((time) => this.spaceAt(time));
    const within = [...new Set(spaces)].map((own) => ({ rules: this.rules, from: own, into: own }));
    const atBreaks = times.slice(1).flatMap((time, i) => this.instantRounds(spaces[i], time));
    return [...within, ...atBreaks].some(({ rules, from, into }) =>
      rules.some((rule) => from.transitions(rule.description, into).passesCeiling),
    );
  }

  /** The expected values at `early` from each state, from the values at `late`. */
  backward(values, early, late, looseness = 1) {
    const edges = [early, ...this.breaksBetween(early, late)];
    const last = edges.at(-1);
    values = this.backwardBetweenBreaks(values, last, Math.max(late, last), looseness);
    for (let i = edges.length - 1; i > 0; i--) {
      const rounds = this.instantRounds(this.spaceAt(edges[i - 1]), edges[i]);
      for (const round of rounds.reverse()) values = roundBackward(values, round);
      values = this.backwardBetweenBreaks(values, edges[i - 1], edges[i], looseness);
    }
    return values;
  }

  backwardBetweenBreaks(values, early, late, looseness) {
    for (const { length, generator } of this.stretches(late, early, looseness)) {
      const range = { from: 0, to: generator.space.size };
      const count = this.stepsIn(length, generator, range, length);
      for (let i = 0; i < count && !this.haveSettled(values, generator, length); i++) {
        const later = values;
        values = this.step(later, generator, length / count, range, true);
        const change = largestDifference(values, later, range.to);
        const size = largestSize(values.subarray(0, range.to));
        this.drifts.set(values, { generator, perTime: (change / size) * (count / length) });
      }
    }
    return values;
  }

  /**
   * Whether values would stay as they are under constant rates. Under one generator, no step
   * changes them by more than the one before did.
   */
  haveSettled(values, generator, length) {
    const drift = this.drifts.get(values);
    if (drift?.generator !== generator) return false;
    return drift.perTime * Math.max(length, this.runLength) <= MOST_DRIFT;
  }

  /** The number of steps to cut a stretch into. Refuses rates that are too high for `lasting`. */
  stepsIn(length, generator, range, lasting) {
    const [rate, ...variations] = greatestRates(generator, range);
    this.greatestRate = Math.max(this.greatestRate, rate);
    const workAhead = rate * lasting * workOfATerm(generator, range);
    if (workAhead > MOST_WORK) this.spend(workAhead);
    // A stretch of changing rates is short enough already, and its polynomials are for all of it.
    if (variations.length > 0) return 1;
    return Math.max(Math.ceil((rate * length) / MOST_MEAN_JUMPS), 1);
  }

  step(vector, generator, length, range, isBackward) {
    const taken = uniformize(vector, generator, length, range, isBackward);
    this.spend(taken.terms * workOfATerm(generator, range));
    return taken.vector;
  }

  /**
   * Cuts a span that holds no break, in either direction, into stretches with one generator each.
   * Yields the `begin`, `length` and `generator` of each.
   */
  *stretches(begin, end, looseness = 1) {
    const length = Math.abs(end - begin);
    if (length <= this.slack(begin)) return;
    this.spend(WORK_OF_A_STRETCH);
    const generator = this.generatorOver(begin, end, looseness);
    if (generator !== null && this.fitsOneStretch(generator, length)) {
      yield { begin, length, generator };
      return;
    }
    yield* this.stretches(begin, (begin + end) / 2, looseness);
    yield* this.stretches((begin + end) / 2, end, looseness);
  }

  fitsOneStretch(generator, length) {
    if (generator.sizes.length === 1) return true;
    const [rate, ...variations] = greatestRates(generator, { from: 0, to: generator.space.size });
    if (rate * length * WORK_OF_A_TERM > MOST_WORK) this.spend(Infinity);
    return rate * length <= MOST_MEAN_JUMPS && total(variations) * length <= MOST_VARIATION;
  }

  generatorOver(begin, end, looseness) {
    const space = this.spaceAt(Math.min(begin, end));
    if (!this.isStepwise) return generatorOver(this.rules, space, begin, end, looseness);
    const key = this.ratesKey((begin + end) / 2);
    const known = this.recent.find((own) => own.key === key && own.generator.space === space);
    if (known) return known.generator;
    const generator = generatorOver(this.rules, space, begin, end);
    this.recent = [{ key, generator }, ...this.recent].slice(0, GENERATORS_KEPT);
    return generator;
  }

  /** A text that is the same at two times if all the rates are. */
  ratesKey(time) {
    return this.timed.map((part) => evaluate(part, { t: time })).join();
  }

  spend(work) {
    this.work += work;
    if (this.work > MOST_WORK) throw new TooMuchWork();
  }

  /** The rounds of instant transitions at a break, from the space that held before it. */
  instantRounds(from, time) {
    const justAfter = time + this.slack(time);
    if (this.staffing.length === 0) {
      return [{ rules: this.instantRules, from, into: from, time: justAfter }];
    }
    const rounds = [];
    for (const [name, wanted] of Object.entries(this.spaceAt(time).staff)) {
      const rules = this.instantRules.filter((rule) => name in rule.description.change);
      while (from.staff[name] !== wanted) {
        // A rule changes the staff by one.
        const onDuty = from.staff[name] + Math.sign(wanted - from.staff[name]);
        const into = spaceOf(this.description, { ...from.staff, [name]: onDuty }, this.ceiling);
        rounds.push({ rules, from, into, time: justAfter });
        from = into;
      }
    }
    return rounds;
  }
}

function roundForward(p, { rules, from, into, time }) {
  const staysPut = from === into;
  const moved = staysPut ? p.slice() : into.zeros();
  moved.set(p.subarray(from.size), into.size);
  eachMove(rules, from, into, time, (source, target, share) => {
    moved[target] += share * p[source];
    if (staysPut) moved[source] -= share * p[source];
  });
  if (total(p) - total(moved) > LOST_BY_ROUNDING) {
    throw new Refusal(
      "This roster needs states that the page does not have, since so many could be finishing " +
        "a service after their shift. Save the model file, and make a report of that.",
    );
  }
  return moved;
}

function roundBackward(values, { rules, from, into, time }) {
  const staysPut = from === into;
  const earlier = staysPut ? values.slice() : from.zeros();
  earlier.set(values.subarray(into.size), from.size);
  eachMove(rules, from, into, time, (source, target, share) => {
    earlier[source] += share * values[target];
    if (staysPut) earlier[source] -= share * values[source];
  });
  return earlier;
}

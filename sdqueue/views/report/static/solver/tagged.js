// The waits of a customer who joins at time t, found by following that tagged customer. The method
// is the native engine's, and engines/native/waiting_times/__init__.py explains it. With a(t) the
// distribution of the state in which the customer starts, and Q the generator of that chain,
//
//     P_wait          the sum of a(t) over the states in which the customer waits
//     Wq and W        a(t) . m(t),   where -m' = 1 + Q m
//     service_level   a(t) . g(t),   where -g' = Q g, and g(t + target) is 1 in REACHED.
//
// The chain is confined to the states in which no coordinate passes a *ceiling*, and a transition
// past that is absorbed in PAST_CEILING. If that is at all likely, the ceiling is raised and the
// work is done again. So a poor ceiling costs time, but never accuracy.
//
// A *moment* is a time with the queue's probabilities then: {time, space, p, likely}.

/** A wait is given only if the probability that the chain cannot follow it is below this. */
const MOST_UNFINISHED = 1e-6;
/** The same for a mean of waits that do end. Those that are cut short are the longest of all. */
const MOST_CUT_SHORT = 1e-8;
/** The probability of passing the ceiling that is allowed. */
const MOST_PAST_CEILING = 1e-9;
/** The first ceiling is over every state of the queue that ever has this probability. */
const UNDER_FIRST_CEILING = 1e-11;
/** A ceiling is a power of this, so that the states of earlier solves can be used again. */
const CEILING_RATIO = 1.2;
const LOWEST_CEILING = 16;
/** The factor on a ceiling that was too low. */
const CEILING_GROWTH = 1.4;

/** The backward pass starts when those who join in the run are this unlikely to be still there. */
const STILL_THERE = 1e-9;
/** The most multiplications to spend in looking for that time. A wait may have no end. */
const MOST_WORK_FOR_FAR_TIME = 6e8;
/** The first try at that time looks this share of the run ahead. */
const FIRST_LOOK_AHEAD = 1 / 16;
/** Each try looks further ahead by this share, and there are so many at most. */
const FURTHER = 0.25;
const MOST_TRIES = 70;
/** If the probability of being still there falls by less than this share, nobody is going. */
const LEAST_FALL = 1e-6;
/** The looseness (see generator.js) of a pass that needs only a few digits. */
const ROUGH = 1e6;

/** The most multiplications in one pass over the moments: a few seconds' worth. */
const MOST_WORK_OF_A_PASS = 2e9;
/** The work of a whole pass is judged from its first moments, once they have taken this much. */
const WORK_TO_JUDGE_BY = 1e8;

/** A rate of joining below this is too small to divide by. */
const NOBODY = 1e-200;
/** With a smaller share who can join, the unlikely states that were left out could matter. */
const LEAST_SHARE_JOINING = 1e-9;

class CeilingTooLow extends Error {}

function ceilingOver(least) {
  const power = Math.ceil(Math.log(least) / Math.log(CEILING_RATIO));
  return Math.ceil(CEILING_RATIO ** power);
}

function checkCeiling(probabilityOfPassing) {
  if (probabilityOfPassing > MOST_PAST_CEILING) throw new CeilingTooLow();
}

/** The highest value of any coordinate in the likely states of the queue. */
function highestCoordinate(moments) {
  let highest = 0;
  for (const { space, p, likely } of moments) {
    for (const values of Object.values(space.columns)) {
      for (let i = likely.to - 1; i >= likely.from; i--) {
        if (values[i] > highest && p[i] > UNDER_FIRST_CEILING) highest = values[i];
      }
    }
  }
  return highest;
}

/** The probability in a vector of one of the absorbing states. */
function absorbedIn(absorbing, p) {
  return p[p.length - EXTRA_ELEMENTS + absorbing];
}

/** The probability in a vector of all the states that are not absorbing. */
function notAbsorbed(p) {
  return total(p.subarray(0, -EXTRA_ELEMENTS));
}

/** The chain that follows a customer of one class, with the ways into it from the queue. */
class TaggedCustomer {
  constructor(description, settings, times) {
    this.chain = new Chain(description.chain, settings, times);
    this.chain.ceiling = 0;
    this.entries = withSettings(description.entries, settings);
    this.timeFactor = substitute(description.timeFactor, settings);
    this.stateFactor = new Formula(substitute(description.stateFactor, settings));
    this.canBeTruncated = description.chain.rules.some((rule) => rule.absorbedIn === "truncated");
    this.withinTargetByRates = new Map();
    /** The work spent in looking past the run, under all the ceilings that were tried. */
    this.workAhead = 0;
    /** What `joining` gave for each moment, under the present ceiling. */
    this.cohorts = new WeakMap();
  }

  /**
   * A measure's `value` for those who join at each moment, with their `rate`, `weight` and
   * `isKnown` (see `joining`). Throws a Refusal if it cannot be found.
   */
  answers(name, moments, target) {
    const least = Math.max(highestCoordinate(moments) + 1, LOWEST_CEILING);
    if (least > this.chain.ceiling) this.setCeiling(ceilingOver(least));
    const first = this.chain.ceiling;
    try {
      return this.underHighEnoughCeiling(() => {
        const cohorts = moments.map((moment) => this.cohortAt(moment));
        const values = this.values(name, cohorts, target);
        return cohorts.map(({ rate, weight, isKnown }, i) => {
          return { value: weight > 0 ? Math.max(values[i], 0) : NaN, rate, weight, isKnown };
        });
      });
    } finally {
      // A whole wait may need a far higher ceiling than the service level, which is asked for next.
      if (name !== "service_level") this.setCeiling(first);
    }
  }

  underHighEnoughCeiling(solve) {
    while (true) {
      try {
        return solve();
      } catch (error) {
        if (!(error instanceof CeilingTooLow)) throw error;
        this.setCeiling(ceilingOver(CEILING_GROWTH * this.chain.ceiling));
      }
    }
  }

  values(name, cohorts, target) {
    if (name === "P_wait") return cohorts.map(({ start }) => notAbsorbed(start));
    if (name === "service_level") return this.serviceLevels(cohorts, target);
    return this.meanTimes(cohorts);
  }

  setCeiling(ceiling) {
    if (ceiling === this.chain.ceiling) return;
    this.chain.ceiling = ceiling;
    this.withinTargetByRates.clear();
    this.cohorts = new WeakMap();
  }

  cohortAt(moment) {
    if (!this.cohorts.has(moment)) this.cohorts.set(moment, this.joining(moment));
    return this.cohorts.get(moment);
  }

  /**
   * The *cohort* who join at a moment: its `time`, a(t) as `start`, the `rate` of joining, and as
   * `weight` that rate without its factor of time. `isKnown` is false if too few can join to say.
   */
  joining({ time, space, p, likely }) {
    const into = this.chain.spaceAt(time);
    const enter = (factors) => {
      const start = into.zeros();
      for (const rule of this.entries) {
        const { sources, targets, columns } = space.transitions(rule.description, into);
        const shares = rule.rate.inEach(columns, time, sources.length);
        const end = countUpTo(sources, likely.to - 1);
        for (let i = countUpTo(sources, likely.from - 1); i < end; i++) {
          const arriving = factors[sources[i]] * Math.max(p[sources[i]], 0);
          if (shares[i] > 0 && targets[i] !== ABSENT) start[targets[i]] += shares[i] * arriving;
        }
      }
      return start;
    };
    let factors = this.stateFactor.inEach(space.columns, time, space.size);
    let start = enter(factors);
    let weight = total(start);
    const rate = evaluate(this.timeFactor, { t: time }) * weight;
    // If nobody arrives, a customer who is imagined to arrive finds the plain probabilities.
    if (weight <= NOBODY) {
      factors = spread(1, space.size);
      start = enter(factors);
      weight = total(start);
    }
    const isKnown =
      space.size <= FEW_STATES || weight >= LEAST_SHARE_JOINING * largestSize(factors);
    const scale = 1 / Math.max(weight, NOBODY);
    for (let i = 0; i < start.length; i++) start[i] *= scale;
    checkCeiling(absorbedIn(PAST_CEILING, start));
    return { time, start, rate, weight, isKnown };
  }

  /** Like `cohorts.map(visit)`, but refuses as soon as it is clear that the work is too much. */
  pass(cohorts, visit) {
    const workBefore = this.chain.work;
    return cohorts.map((cohort, done) => {
      const spent = this.chain.work - workBefore;
      const expected = (spent * cohorts.length) / done;
      if (spent > WORK_TO_JUDGE_BY && expected > MOST_WORK_OF_A_PASS) throw new TooMuchWork();
      return visit(cohort);
    });
  }

  /** Carries probabilities forward, roughly, and forgets the customers who have gone. */
  advance(p, early, late) {
    const later = this.chain.forward(p, early, late, ROUGH);
    checkCeiling(absorbedIn(PAST_CEILING, later));
    for (const gone of [REACHED, ABANDONED]) later[later.length - EXTRA_ELEMENTS + gone] = 0;
    return later;
  }

  /** For each state, a bound on the probability that any one cohort is in it when the run ends. */
  boundAtTheEnd(cohorts) {
    const { chain } = this;
    const [first, last] = [cohorts[0].time, cohorts.at(-1).time];
    if (!this.canBeTruncated && !chain.canPassCeiling(first, last)) {
      const space = chain.spaceAt(last);
      return space.zeros().fill(1, 0, space.size);
    }
    // The sum of the cohorts is such a bound. It also shows if the ceiling is high enough.
    let sum = chain.spaceAt(first).zeros();
    let earlier = first;
    this.pass(cohorts, ({ time, start }) => {
      sum = this.advance(sum, earlier, time);
      addMultiple(sum, 1, start);
      earlier = time;
    });
    return sum;
  }

  /**
   * Follows the cohorts past the run until they have gone, since the backward pass must start then.
   *
   * Gives the `spans` of time up to that *far time*, and bounds on the probabilities of being
   * `stillThere` then and of having been `truncated`. It `isStuck` if those still there never go.
   */
  lookAhead(cohorts) {
    const { chain } = this;
    const last = cohorts.at(-1).time;
    let p = this.boundAtTheEnd(cohorts);
    const truncatedInRun = absorbedIn(TRUNCATED, p);
    const isWorthGoingOn = () =>
      notAbsorbed(p) > STILL_THERE && absorbedIn(TRUNCATED, p) - truncatedInRun < MOST_UNFINISHED;
    const spans = [];
    while (isWorthGoingOn() && this.workAhead < MOST_WORK_FOR_FAR_TIME) {
      if (spans.length === MOST_TRIES) break;
      const begin = spans.at(-1)?.end ?? last;
      const end = begin + Math.max(FIRST_LOOK_AHEAD * chain.runLength, FURTHER * (begin - last));
      spans.push({ begin, end, stillThere: notAbsorbed(p) });
      const workBefore = chain.work;
      p = this.advance(p, begin, end);
      this.workAhead += chain.work - workBefore;
    }
    const stillThere = notAbsorbed(p);
    // Time in which nobody goes would add to the means without end.
    const useful = spans.filter((span) => span.stillThere > (1 + LEAST_FALL) * stillThere);
    const isStuck = useful.length < spans.length;
    if (isWorthGoingOn() && !isStuck) throw new TooMuchWork();
    return { spans: useful, stillThere, isStuck, truncated: absorbedIn(TRUNCATED, p) };
  }

  /** For each cohort, a(t) . v(t), where v is solved backward from `atFarTime(space)`. */
  expected(cohorts, spans, atFarTime, looseness = 1) {
    const { chain } = this;
    let later = spans.at(-1)?.end ?? cohorts.at(-1).time;
    let values = atFarTime(chain.spaceAt(later));
    for (const { begin, end, stillThere } of [...spans].reverse()) {
      // An error in a span matters only to those who are still there.
      const ownLooseness = Math.min(looseness / Math.min(stillThere, 1), ROUGH);
      values = chain.backward(values, begin, end, ownLooseness);
      later = begin;
    }
    const found = this.pass([...cohorts].reverse(), ({ time, start }) => {
      values = chain.backward(values, time, later, looseness);
      later = time;
      return dot(start, values);
    });
    return found.reverse();
  }

  meanTimes(cohorts) {
    const { spans, stillThere, isStuck, truncated } = this.lookAhead(cohorts);
    // Each way of being unfinished is counted as a multiple of the probability that it may have.
    const mostStillThere = isStuck ? MOST_UNFINISHED : MOST_CUT_SHORT;
    let excesses = cohorts.map(() => stillThere / mostStillThere + truncated / MOST_CUT_SHORT);
    if (excesses[0] >= 1) {
      const atFarTime = (space) => {
        const values = space.zeros().fill(1 / mostStillThere, 0, space.size);
        values[space.size + TRUNCATED] = 1 / MOST_CUT_SHORT;
        return values;
      };
      excesses = this.expected(cohorts, spans, atFarTime, ROUGH);
    }
    if (excesses.every((excess) => excess >= 1)) return cohorts.map(() => NaN);
    const means = this.expected(cohorts, spans, (space) => space.oneAt(CLOCK));
    return means.map((mean, i) => (excesses[i] < 1 ? mean : NaN));
  }

  serviceLevels(cohorts, target) {
    return this.pass(cohorts, (cohort) => {
      const probabilityOf = this.withinTarget(cohort, target);
      checkCeiling(probabilityOf(PAST_CEILING));
      if (this.canBeTruncated && probabilityOf(TRUNCATED) >= MOST_UNFINISHED) return NaN;
      return Math.min(probabilityOf(REACHED), 1);
    });
  }

  /** A function that gives a cohort's probability of being in an absorbing state by the target. */
  withinTarget({ time, start }, target) {
    const { chain } = this;
    const end = time + target;
    if (!chain.isStepwise || chain.breaksBetween(time, end).length > 0) {
      const p = chain.forward(start, time, end);
      return (absorbing) => absorbedIn(absorbing, p);
    }
    // One backward pass serves all the cohorts who meet the same constant rates.
    const space = chain.spaceAt(time);
    const rates = chain.ratesKey(time + chain.slack(time));
    return (absorbing) => {
      const known = this.withinTargetByRates;
      const key = [absorbing, ...Object.values(space.staff), rates].join();
      if (!known.has(key)) known.set(key, chain.backward(space.oneAt(absorbing), time, end));
      return dot(start, known.get(key));
    };
  }
}

// The generator of a chain over one step of time, as a polynomial in the share s of the step:
//
//     Q(s) = Q_0 + Q_1 s + Q_2 s^2 + ...,        0 <= s <= 1.
//
// It is held as a list of terms. A term has the transitions of one rule, with their coefficients
// of one power of s. A rate that varies is interpolated at Chebyshev points, and the polynomial is
// then checked at both ends of the step, where such a fit is at its worst.

const FIT_POINTS = 6;
/** How close a polynomial must be to its rate, as a share of the rate. */
const FIT_ACCURACY = 1e-9;
/** A fit also passes if it misplaces less probability than this, as it must near a cusp. */
const FIT_MISPLACED = 1e-12;
/** A coefficient below this share of the rate is only rounding, and is left out. */
const FIT_NOISE = 1e-11;
/** The ends are checked this far inside the step, since the rate may jump at them. */
const FIT_INSET = 1e-5;
/** How far below zero rounding may take a rate, as in 1 + sin(t) at its lowest. */
const NEGATIVE_ROUNDING = 1e-9;

const CHEBYSHEV_POINTS = Array.from(
  { length: FIT_POINTS },
  (_, i) => (1 - Math.cos((Math.PI * (i + 0.5)) / FIT_POINTS)) / 2,
);

/** The coefficients, lowest power first, of the polynomials through samples at those points. */
function interpolate(samples) {
  const points = CHEBYSHEV_POINTS;
  const coefficients = samples.map((sample) => sample.slice());
  // Newton's divided differences, which are then multiplied out.
  for (let order = 1; order < FIT_POINTS; order++) {
    for (let j = FIT_POINTS - 1; j >= order; j--) {
      const [own, previous] = [coefficients[j], coefficients[j - 1]];
      const gap = points[j] - points[j - order];
      for (let i = 0; i < own.length; i++) own[i] = (own[i] - previous[i]) / gap;
    }
  }
  for (let order = FIT_POINTS - 2; order >= 0; order--) {
    for (let j = order; j < FIT_POINTS - 1; j++) {
      addMultiple(coefficients[j], -points[order], coefficients[j + 1]);
    }
  }
  return coefficients;
}

/** A rule's rates at a time: one for each transition, or a single one that they all share. */
function ratesAt(rule, transitions, time) {
  const rates = spread(rule.rate.at(transitions.columns, time), 1);
  for (let i = 0; i < rates.length; i++) {
    if (!(rates[i] >= -NEGATIVE_ROUNDING && rates[i] < Infinity)) {
      throw new Refusal("With these settings a rate is negative, or has no finite value.");
    }
  }
  return rates;
}

/** The coefficients of a rule's rates from `begin` to `end`; null if no polynomial is close. */
function polynomialOf(rule, transitions, begin, end, looseness) {
  const at = (share) => ratesAt(rule, transitions, begin + share * (end - begin));
  if (rule.rate.isStepwise || begin === end) return [at(0.5)];
  const shares = [...CHEBYSHEV_POINTS, FIT_INSET, 1 - FIT_INSET];
  const found = shares.map(at);
  const count = Math.max(...found.map((rates) => rates.length));
  const samples = found.map((rates) => (rates.length < count ? spread(rates[0], count) : rates));
  const coefficients = interpolate(samples.slice(0, FIT_POINTS));
  const scale = looseness * Math.max(...samples.map(largestSize));
  const allowed = Math.max(FIT_ACCURACY * scale, FIT_MISPLACED / Math.abs(end - begin));
  for (let j = FIT_POINTS; j < shares.length; j++) {
    const errors = samples[j].slice();
    coefficients.forEach((rates, power) => addMultiple(errors, -(shares[j] ** power), rates));
    if (largestSize(errors) > allowed) return null;
  }
  while (coefficients.length > 1 && largestSize(coefficients.at(-1)) <= FIT_NOISE * scale) {
    coefficients.pop();
  }
  return coefficients;
}

/**
 * The generator from `begin` to `end`, which may be backward in time; null if the step is too long.
 *
 * For the power s^j, `leaving[j]` has each state's total of the coefficients out of it, and
 * `sizes[j]` has the total of their sizes. `matrices` is for matrix.js to fill. The error
 * allowed in a rate that varies is multiplied by `looseness`.
 */
function generatorOver(rules, space, begin, end, looseness = 1) {
  const terms = [];
  const leaving = [space.zeros()];
  const sizes = [space.zeros()];
  for (const rule of rules) {
    const transitions = space.transitions(rule.description);
    const { sources, targets } = transitions;
    if (sources.length === 0) continue;
    const coefficients = polynomialOf(rule, transitions, begin, end, looseness);
    if (coefficients === null) return null;
    coefficients.forEach((shared, power) => {
      if (largestSize(shared) === 0) return;
      const rates = shared.length === 1 ? spread(shared[0], sources.length) : shared;
      while (leaving.length <= power) {
        leaving.push(space.zeros());
        sizes.push(space.zeros());
      }
      const [ownLeaving, ownSizes] = [leaving[power], sizes[power]];
      for (let i = 0; i < sources.length; i++) {
        ownLeaving[sources[i]] += rates[i];
        ownSizes[sources[i]] += Math.abs(rates[i]);
      }
      terms.push({ sources, targets, rates, power });
    });
  }
  return { space, rules, terms, leaving, sizes, matrices: new Map() };
}

/** For each power of s, the greatest size of the rate out of any state in a range. */
function greatestRates({ sizes }, { from, to }) {
  return sizes.map((own) => largestSize(own.subarray(from, to)));
}

// Integrals over the run, for the totals, by adaptive Gauss-Kronrod quadrature.
//
// The run is cut into panels, which end at every break. In each, a rule of 15 points is compared
// with the Gauss rule of 7 among them. If they differ, the panel is tried again at half the width.
// A queue changes most quickly just after a break, so the panels start narrow there, and widen.

/** For the right half of -1 to 1: a point, its Kronrod weight, and its Gauss weight. */
const HALF_RULE = [
  [0, 0.209482141084728, 0.417959183673469],
  [0.207784955007898, 0.204432940075298, 0],
  [0.405845151377397, 0.190350578064785, 0.381830050505119],
  [0.586087235467691, 0.169004726639267, 0],
  [0.741531185599394, 0.140653259715525, 0.279705391489277],
  [0.864864423359769, 0.10479001032225, 0],
  [0.949107912342759, 0.063092092629979, 0.12948496616887],
  [0.991455371120813, 0.022935322010529, 0],
];
const LEFT_HALF = HALF_RULE.slice(1).map(([point, ...weights]) => [-point, ...weights]);
const RULE = [...LEFT_HALF.reverse(), ...HALF_RULE];
const [POINTS, KRONROD, GAUSS] = [0, 1, 2].map((i) => Float64Array.from(RULE, (row) => row[i]));

/** The difference allowed, as a share of the integral. The finer rule is far closer than that. */
const PANEL_ACCURACY = 1e-6;
/** For an integral that is tiny, as a share of the largest one. */
const PANEL_NOISE = 1e-10;
/** A panel's error is taken to grow as this power of its width, in choosing the next width. */
const ERROR_ORDER = 14;
/** A panel is at most so many times as wide as the one before. */
const MOST_GROWTH = 4;
/** The second panel after a break is at least so many times as wide as the first. */
const GROWTH_AFTER_A_BREAK = 2.5;
/** The mean number of jumps in the first panel of the run. */
const JUMPS_AT_THE_START = 50;
/** The most in a panel after a break, so that it sees the quickest change. */
const JUMPS_AFTER_A_BREAK = 400;
/** As shares of the run. */
const NARROWEST_PANEL = 1e-7;
const WIDEST_PANEL = 1 / 4;

/**
 * One panel, from `begin`: its `integrals`, its `last` moment, and its `error` as a multiple of
 * what is allowed. `earlier` is a moment at or before `begin`.
 */
function panelOf(chain, earlier, begin, width, integrands) {
  const half = width / 2;
  const times = Array.from(POINTS, (point) => begin + half * (1 + point));
  const moments = momentsAt(chain, earlier, times);
  const series = integrands(moments);
  const integrals = series.map((values) => half * dot(KRONROD, values));
  const noise = PANEL_NOISE * largestSize(integrals.filter(Number.isFinite));
  const errors = series.map((values, i) => {
    const difference = Math.abs(integrals[i] - half * dot(GAUSS, values));
    return difference / (PANEL_ACCURACY * Math.abs(integrals[i]) + noise) || 0;
  });
  return { integrals, last: moments.at(-1), error: largestSize(errors) };
}

/** The integrals of the series that `integrands(moments)` gives, between the `edges`. */
function integrate(chain, first, edges, integrands) {
  let sums = null;
  let earlier = first;
  let begin = edges[0];
  let widthAfterABreak = JUMPS_AT_THE_START / chain.greatestRate;
  for (const edge of edges.slice(1)) {
    let wanted = Math.min(widthAfterABreak, JUMPS_AFTER_A_BREAK / chain.greatestRate);
    let isAfterABreak = true;
    while (edge - begin > chain.slack(edge)) {
      const width = Math.min(wanted, edge - begin, WIDEST_PANEL * chain.runLength);
      const { integrals, last, error } = panelOf(chain, earlier, begin, width, integrands);
      if (error > 1 && width > NARROWEST_PANEL * chain.runLength) {
        wanted = width / 2;
        continue;
      }
      sums = integrals.map((part, i) => part + (sums?.[i] ?? 0));
      earlier = last;
      begin += width;
      const growth = Math.min(Math.max(error ** (-1 / ERROR_ORDER), 1), MOST_GROWTH);
      wanted = Math.max(wanted, growth * width);
      if (isAfterABreak) {
        widthAfterABreak = wanted;
        wanted = Math.max(wanted, GROWTH_AFTER_A_BREAK * width);
        isAfterABreak = false;
      }
    }
  }
  return sums;
}

// One step of Kolmogorov's equations, by uniformization (Jensen, 1953).
//
// Let h be the length of the step, s the share of it that has passed, and Λ the greatest rate out
// of any state. The forward equation is dp/ds = h p Q(s). Write p(s) = exp(-Λhs) y(s), and y as the
// series y_0 + y_1 s + y_2 s^2 + ... Comparing the powers of s gives
//
//     (k + 1) y_(k+1) = h (Λ y_k + y_k Q_0 + y_(k-1) Q_1 + y_(k-2) Q_2 + ...).
//
// With constant rates only Q_0 is there, and exp(-Λh) y_k is p(0) (I + Q/Λ)^k times a Poisson
// weight, as in the textbook. The further terms are ours (see solvers/uniformization.py).
//
// The backward equation is the same, with Q on the left of a column of values. There, the vector's
// CLOCK element is added to the slope of every state: with 1 in it, the values count time.

/** The series stops when what is left of it is about this small. */
const SERIES_TOLERANCE = 1e-13;
/** Smaller numbers are taken as zero, since processors are slow with the very smallest. */
const UNDERFLOW = 1e-100;

const DIAGONALS = 3;
/** What an entry off those diagonals costs, counted in multiplications. */
const WORK_OF_AN_ENTRY = 3;
/** What a term of the series costs besides its multiplications, in the same unit. */
const WORK_OF_A_TERM = 100;

/**
 * Sets `next` to constant + factor * y (shift + Q_0) on the three middle diagonals, and adds y to
 * the `sum` of the series. Most of a solve is spent here.
 */
function startTerm(next, sum, y, { leaving, below, above }, shift, factor, constant, { from, to }) {
  let previous = 0;
  let own = y[from];
  for (let i = from; i < to; i++) {
    const following = y[i + 1];
    const gathered = below[i] * previous + (shift - leaving[i]) * own + above[i] * following;
    next[i] = constant + factor * gathered;
    sum[i] += own;
    previous = own;
    own = following;
  }
}

/** Adds factor * y Q_j to `next`, on the three middle diagonals. */
function addDiagonals(next, y, { leaving, below, above }, factor, { from, to }) {
  let previous = 0;
  let own = y[from];
  for (let i = from; i < to; i++) {
    const following = y[i + 1];
    next[i] += factor * (below[i] * previous - leaving[i] * own + above[i] * following);
    previous = own;
    own = following;
  }
}

/** The same for the other entries of Q_j, whose sources are in the range. */
function addEntries(next, y, { starts, rows, columns, rates }, factor, { from, to }) {
  const end = starts[to];
  for (let e = starts[from]; e < end; e++) next[rows[e]] += factor * rates[e] * y[columns[e]];
}

/** The multiplications in one term of the series, over a range. */
function workOfATerm(generator, { from, to }) {
  const { starts } = patternOf(generator);
  const ofAPower = DIAGONALS * (to - from) + WORK_OF_AN_ENTRY * (starts[to] - starts[from]);
  return generator.leaving.length * ofAPower + WORK_OF_A_TERM;
}

/**
 * The vector after a step, and the number of `terms` that it took.
 *
 * Only the states in `range` are solved for, and the others are taken as zero.
 */
function uniformize(vector, generator, length, range, isBackward) {
  const { from, to } = range;
  const matrices = matricesOf(generator, isBackward);
  const stateCount = generator.space.size;
  const greatest = Float64Array.from(greatestRates(generator, range));
  const powers = greatest.length;

  // The same recurrence in plain numbers bounds the size of each y_k. bounds[j] is for y_(k-j).
  // The norm of Λ + Q_0 is Λ, and that of any other Q_j is at most twice its greatest rate.
  const growth = greatest.map((rate, power) => (power === 0 ? 1 : 2) * rate * length);
  const bounds = greatest.map((_, j) => (j === 0 ? Math.exp(-growth[0]) : 0));
  const leastTerms = total(growth);

  // recent[j] is y_(k-j). The last is spare, and takes the next term.
  const recent = spareVectors(powers + 1, vector.length);
  const sum = new Float64Array(vector.length);
  for (let i = from; i < to; i++) recent[0][i] = bounds[0] * vector[i];
  for (let i = stateCount; i < vector.length; i++) recent[0][i] = bounds[0] * vector[i];
  let k = 0;
  while (k <= leastTerms || largestSize(bounds) > SERIES_TOLERANCE) {
    k += 1;
    const factor = length / k;
    const next = recent[powers];
    const timeCounted = factor * recent[0][stateCount + CLOCK];
    startTerm(next, sum, recent[0], matrices[0], greatest[0], factor, timeCounted, range);
    // Nothing leaves an absorbing state, or the clock.
    for (let i = stateCount; i < next.length; i++) {
      next[i] = factor * greatest[0] * recent[0][i];
      sum[i] += recent[0][i];
    }
    for (let j = 1; j < powers; j++) addDiagonals(next, recent[j], matrices[j], factor, range);
    for (let j = 0; j < powers; j++) addEntries(next, recent[j], matrices[j], factor, range);
    // An entry may lead out of the range, and the diagonals must not bring that back.
    if (to < stateCount) next[to] = 0;
    pushFront(recent, next);
    pushFront(bounds, dot(growth, bounds) / k);
  }
  for (let i = from; i < to; i++) sum[i] += recent[0][i];
  if (isBackward) sum.set(vector.subarray(stateCount), stateCount);
  for (let i = from; i < to; i++) if (Math.abs(sum[i]) < UNDERFLOW) sum[i] = 0;
  return { vector: sum, terms: k };
}

/** Puts an item first in a list, whose last item is dropped. */
function pushFront(list, item) {
  for (let i = list.length - 1; i > 0; i--) list[i] = list[i - 1];
  list[0] = item;
}

const SPARE_VECTORS = [];

/** Vectors of zeros, which last until the next call. New ones for each step would be slow. */
function spareVectors(count, length) {
  return Array.from({ length: count }, (_, i) => {
    if (SPARE_VECTORS[i]?.length === length) return SPARE_VECTORS[i].fill(0);
    SPARE_VECTORS[i] = new Float64Array(length);
    return SPARE_VECTORS[i];
  });
}

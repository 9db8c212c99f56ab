// A run of the model with the reader's settings. Start reading here, at `solve`.
//
// `model` is what live/model.py describes. The other scripts, from the bottom up, are vectors,
// expressions, breaks, space, generator, matrix, range, uniformization, chain, tagged, waits,
// readings, integrals, truncations, variants and sample_paths.

/** A steady start is found by running until doubling the time changes no more than this. */
const SETTLED = 1e-10;
/** The jumps in the first such run, on average. */
const FIRST_SETTLING_JUMPS = 1000;

function momentOf(time, space, p) {
  return { time, space, p, likely: likelyRange(space, p) };
}

/** The probabilities at each of some rising times, from those at an earlier moment. */
function momentsAt(chain, earlier, times) {
  return times.map((time) => {
    const p = chain.forward(earlier.p, earlier.time, time);
    earlier = momentOf(time, chain.spaceAt(time), p);
    return earlier;
  });
}

function firstMoment(model, chain) {
  const time = model.times[0];
  const from = spaceOf(chain.description, model.start.staff);
  const space = chain.spaceAt(time);
  if (space !== from && !model.start.isEmpty) {
    throw new Refusal("Customers are there at the start, so the first number on duty must stay.");
  }
  let p = from.zeros();
  for (const [row, probability] of model.start.states) p[from.numberOf(row)] = probability;
  if (space !== from) {
    for (const round of chain.instantRounds(from, time)) p = roundForward(p, round);
  }
  if (model.start.period !== null) p = steadyState(chain, p, model.start.period);
  return momentOf(time, space, p);
}

/** The steady state: of the repeating cycle or, with a period of 0, of the rates at the start. */
function steadyState(chain, p, period) {
  const { start } = chain;
  let advance = (vector) => chain.forward(vector, start, start + period);
  if (period === 0) {
    const generator = generatorOver(chain.rules, chain.spaceAt(start), start, start);
    const rate = largestSize(generator.sizes[0]);
    if (rate === 0) return p;
    advance = (vector) => chain.forwardUnder(vector, generator, MOST_MEAN_JUMPS / rate);
  }
  for (let rounds = period ? 1 : FIRST_SETTLING_JUMPS / MOST_MEAN_JUMPS; ; rounds *= 2) {
    const before = p;
    for (let i = 0; i < rounds; i++) p = advance(p);
    if (total(p.map((value, i) => Math.abs(value - before[i]))) < SETTLED) return p;
  }
}

/** Refuses settings that take an input, which may be a formula in them, out of its range. */
function checkInputs(model, settings) {
  const scope = { t: Float64Array.from(model.times) };
  for (const { name, value, dimension, whole } of model.checks) {
    const values = spread(evaluate(substitute(value, settings), scope), 1);
    const refuse = (problem) => {
      throw new Refusal(`With these settings, ${name} ${problem}.`);
    };
    if (!values.every(Number.isFinite)) refuse("has no finite value");
    if (values.some((own) => own < -NEGATIVE_ROUNDING)) refuse("falls below zero");
    if (dimension === "time" && values.includes(0)) refuse("is zero");
    if (dimension === "probability" && values.some((own) => own > 1)) refuse("is above 1");
    if (whole && !values.every(Number.isInteger)) refuse("is not a whole number");
  }
}

/** A series in the form that the page keeps: null where undefined, and one number if constant. */
function forThePage(values) {
  const noise = 1e-13;
  const series = Array.from(values, (value) => {
    if (!Number.isFinite(value)) return null;
    return Math.abs(value) < noise ? 0 : value;
  });
  return series.every((value) => value === series[0]) ? series[0] : series;
}

/** The value of each of `model.totals`, which are formulas in the integrals. */
function totalsOf(model, meanings, chain, waits, first, truncations) {
  const [start, end] = [model.times[0], model.times.at(-1)];
  const integrands = new Recipes(Object.values(model.integrands), meanings);
  const breaks = [...chain.breaksBetween(start, end), ...waits.breaksBetween(start, end)];
  const edges = sortedOnce([start, ...breaks.filter((time) => time < end), end]);
  const integrals = integrate(chain, first, edges, (moments) => {
    truncations.watch(moments);
    return integrands.at(moments, waits.columns(model.waitsInTotals, moments, true));
  });
  const scope = Object.fromEntries(Object.keys(model.integrands).map((n, i) => [n, integrals[i]]));
  return model.totals.map((tree) => forThePage([evaluate(tree, scope)]));
}

/**
 * Solves the model. `settings` is a Map from the symbol of each input to a number or a schedule.
 *
 * Gives the `series` of the page, the `columns` of the table, the `totals`, the `bars` of each
 * station, `warnings` for the reader, and the index of the `variant`. Throws a Refusal if it
 * cannot. With `levelsOnly`, the waits and the totals, which are most of the work, are left empty.
 */
function solve(wholeModel, settings, levelsOnly = false) {
  const model = variantFor(wholeModel, settings);
  checkInputs(model, settings);
  const chain = new Chain(model.chain, settings, model.times);
  const first = firstMoment(model, chain);
  const moments = momentsAt(chain, first, model.times);
  const truncations = new Truncations(model.places);
  truncations.watch(moments);
  const waits = new Waits(model, settings);
  const known = waits.columns(levelsOnly ? [] : model.waits.map((wait) => wait.name), moments);

  const bars = new Map();
  for (const place of model.places) {
    const rows = distributionAt(place, moments);
    bars.set(place.name, barsOf(rows, model.barStyle));
    for (const [symbol, share] of place.quantiles) {
      known[symbol] = Float64Array.from(rows, (row) => quantile(row, share));
    }
  }
  const meanings = meaningsOf(model, settings);
  const shown = model.shown.map((index) => model.recipes[index]);
  const recipes = [...shown, ...model.columns.map((column) => column.recipe)];
  const found = new Recipes(recipes, meanings).at(moments, known).map(forThePage);
  const series = model.recipes.map(() => null);
  model.shown.forEach((index, i) => (series[index] = found[i]));
  const columns = found.slice(shown.length);
  const totals = levelsOnly ? [] : totalsOf(model, meanings, chain, waits, first, truncations);
  const warnings = [...truncations.warnings(), ...waits.warnings()];
  return { series, columns, totals, bars, warnings, variant: model.variant };
}

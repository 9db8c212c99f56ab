// Sample paths of the same chain. On each, the queue is in just one state at a time.
//
// Rates may change with time, so jumps are drawn by thinning. Candidates come at a constant rate
// that bounds the state's true one, and each is taken with probability (true rate) / (bound).

const MOST_JUMPS = 200000;

/** An index, drawn with these probabilities; -1 with whatever probability is left over. */
function drawIndex(probabilities, random) {
  let left = random();
  for (let i = 0; i < probabilities.length; i++) {
    left -= probabilities[i];
    if (left < 0) return i;
  }
  return -1;
}

/** The state after a round of instant transitions. */
function afterRound(state, round, random) {
  const p = round.from.zeros();
  p[state] = 1;
  return drawIndex(roundForward(p, round), random);
}

/** Yields each time and state to which the chain jumps within one stretch. */
function* jumpsWithin({ begin, length, generator }, state, random) {
  let share = 0;
  while (true) {
    const ways = [];
    for (const { sources, targets, rates, power } of generator.terms) {
      const i = countUpTo(sources, state) - 1;
      if (sources[i] === state) ways.push({ target: targets[i], rate: rates[i], power });
    }
    const bound = total(ways.map((way) => Math.abs(way.rate)));
    share -= Math.log(1 - random()) / (bound * length);
    if (!(share < 1)) return;
    const probabilities = new Map();
    for (const { target, rate, power } of ways) {
      probabilities.set(target, (probabilities.get(target) ?? 0) + (rate * share ** power) / bound);
    }
    const drawn = drawIndex([...probabilities.values()], random);
    if (drawn < 0) continue;
    state = [...probabilities.keys()][drawn];
    yield [begin + share * length, state];
  }
}

/** One path, as a list of [time, space, state], with an entry for every jump and every break. */
function samplePath(chain, first, end, random) {
  let state = drawIndex(first.p, random);
  let { time, space } = first;
  const path = [[time, space, state]];
  const runUntil = (later) => {
    for (const stretch of chain.stretches(time, later)) {
      for (const [when, next] of jumpsWithin(stretch, state, random)) {
        state = next;
        path.push([when, space, state]);
        if (path.length > MOST_JUMPS) {
          throw new Refusal("This model has too many events to draw them one by one.");
        }
      }
    }
    time = later;
  };
  for (const next of chain.breaksBetween(time, end)) {
    runUntil(next);
    for (const round of chain.instantRounds(space, next)) state = afterRound(state, round, random);
    space = chain.spaceAt(next);
    path.push([time, space, state]);
  }
  runUntil(Math.max(time, end));
  return path;
}

/**
 * Some sample paths. Each has the `times` of its events and, from each on, its `states` as the
 * values of the coordinates, and the numbers `present`, `waiting` and of `servers` by station.
 */
function samplePaths(wholeModel, settings, count, random = Math.random) {
  const model = variantFor(wholeModel, settings);
  checkInputs(model, settings);
  const chain = new Chain(model.chain, settings, model.times);
  const first = firstMoment(model, chain);
  return Array.from({ length: count }, () => {
    const path = samplePath(chain, first, model.times.at(-1), random);
    const scope = { t: Float64Array.from(path, ([time]) => time + chain.slack(time)) };
    for (const name of first.space.names) {
      scope[name] = Float64Array.from(path, ([, space, state]) => space.columns[name][state]);
    }
    const along = (tree) => spread(evaluate(substitute(tree, settings), scope), path.length);
    const stations = new Map();
    for (const { name, present, waiting, servers } of model.places) {
      if (waiting === null) continue;
      const counts = { present: along(present), waiting: along(waiting), servers: along(servers) };
      stations.set(name, counts);
    }
    return { times: Float64Array.from(path, ([time]) => time), states: scope, stations };
  });
}

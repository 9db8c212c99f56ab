// The states that are worth solving for. A *range* {from, to} has those with from <= number < to.
//
// A chain has room for far more customers than are likely at any one time. Forward, a step is taken
// only near the states that have probability, and is taken again over a wider range if any leaks
// out of it (finite state projection: Munsky and Khammash, 2006).

/** A space of no more states is always solved whole. */
const FEW_STATES = 64;
/** A state with less probability is not counted among the likely ones. */
const UNLIKELY = 1e-19;

/** The smallest range that holds all the likely states. */
function likelyRange(space, p) {
  let from = 0;
  let to = space.size;
  if (space.size <= FEW_STATES) return { from, to };
  while (from < to - 1 && p[from] < UNLIKELY) from++;
  while (to > from + 1 && p[to - 1] < UNLIKELY) to--;
  return { from, to };
}

function widened(space, { from, to }, margin) {
  return { from: Math.max(from - margin, 0), to: Math.min(to + margin, space.size) };
}

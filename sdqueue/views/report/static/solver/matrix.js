// The transitions of a generator as a sparse matrix.
//
// Most transitions of a queue lead to the next state or the previous one, and in a birth-death
// chain all do. Those are held as the two diagonals beside the main one, which are quick to
// multiply by. The others are *entries*, and are listed in the order of their sources.

/** In place of the number of an entry, for a transition that is on one of the two diagonals. */
const ON_A_DIAGONAL = -1;

/** Where the entries of a matrix are. It holds no rates, so one serves every solve. */
class Pattern {
  /** `transitionLists` has the `sources` and `targets` of each rule. */
  constructor(space, transitionLists) {
    const isEntry = (source, target) => target >= space.size || Math.abs(target - source) !== 1;
    const targetsOf = Array.from({ length: space.size }, () => []);
    for (const { sources, targets } of transitionLists) {
      sources.forEach((source, i) => {
        const own = targetsOf[source];
        if (isEntry(source, targets[i]) && !own.includes(targets[i])) own.push(targets[i]);
      });
    }
    /** The entries out of state i are from starts[i] up to starts[i + 1]. */
    this.starts = new Int32Array(space.size + 1);
    targetsOf.forEach((own, i) => (this.starts[i + 1] = this.starts[i] + own.length));
    this.sources = Int32Array.from(targetsOf.flatMap((own, source) => own.map(() => source)));
    this.targets = Int32Array.from(targetsOf.flat());
    /** By the sources of a rule, the entry that each of its transitions adds to. */
    this.entriesOf = new Map();
    for (const { sources, targets } of transitionLists) {
      const entries = sources.map((source, i) => {
        if (!isEntry(source, targets[i])) return ON_A_DIAGONAL;
        return this.starts[source] + targetsOf[source].indexOf(targets[i]);
      });
      this.entriesOf.set(sources, entries);
    }
  }
}

/** The pattern of a generator's space. A space is only ever used with one chain's rules. */
function patternOf({ space, rules }) {
  space.pattern ??= new Pattern(
    space,
    rules.map((rule) => space.transitions(rule.description)),
  );
  return space.pattern;
}

/**
 * A generator as a matrix for each power of s.
 *
 * Forward, a state gathers from the sources of its inflows, and backward from the targets of its
 * outflows. State i gathers from i - 1 at the rate `below[i]`, and from i + 1 at `above[i]`.
 * By entry e, state `rows[e]` gathers from `columns[e]` at `rates[e]`.
 */
function matricesOf(generator, isBackward) {
  const { space, terms, matrices } = generator;
  if (matrices.has(isBackward)) return matrices.get(isBackward);
  const pattern = patternOf(generator);
  const oriented = ({ sources, targets }) => (isBackward ? [sources, targets] : [targets, sources]);
  const byPower = generator.leaving.map((leaving) => {
    const [rows, columns] = oriented(pattern);
    const [below, above] = [space.zeros(), space.zeros()];
    const rates = new Float64Array(rows.length);
    return { leaving, below, above, starts: pattern.starts, rows, columns, rates };
  });
  for (const term of terms) {
    const { below, above, rates } = byPower[term.power];
    const entries = pattern.entriesOf.get(term.sources);
    const [rows, columns] = oriented(term);
    for (let i = 0; i < entries.length; i++) {
      if (entries[i] !== ON_A_DIAGONAL) rates[entries[i]] += term.rates[i];
      else if (columns[i] < rows[i]) below[rows[i]] += term.rates[i];
      else above[rows[i]] += term.rates[i];
    }
  }
  matrices.set(isBackward, byPower);
  return byPower;
}

// The states of a chain, and where its rules lead. None of this depends on the reader's settings,
// so it is worked out once and kept from one solve to the next.
//
// A vector has an element for each state, then one for each absorbing state, and then the CLOCK,
// which uniformization.js uses to count time.

const ABSORBING_STATES = ["reached", "abandoned", "truncated", "past ceiling"];
const REACHED = ABSORBING_STATES.indexOf("reached");
const ABANDONED = ABSORBING_STATES.indexOf("abandoned");
const TRUNCATED = ABSORBING_STATES.indexOf("truncated");
const PAST_CEILING = ABSORBING_STATES.indexOf("past ceiling");
const CLOCK = ABSORBING_STATES.length;
const EXTRA_ELEMENTS = CLOCK + 1;
/** The number of a state that is not in the space. */
const ABSENT = -1;

/**
 * Every allowed combination of the coordinates, with those in `staff` held at its values, and no
 * other above the `ceiling` (see tagged.js).
 */
class Space {
  constructor(coordinates, staff, ceiling) {
    this.names = coordinates.map((coordinate) => coordinate.name);
    this.staff = staff;
    this.ceiling = ceiling;
    const rows = [];
    const state = {};
    const list = (depth) => {
      if (depth === coordinates.length) return rows.push(this.names.map((name) => state[name]));
      const { name, low, high, conditions } = coordinates[depth];
      if (staff[name] < evaluate(low, state) || staff[name] > evaluate(high, state)) {
        throw new Refusal(`This page has no states for ${staff[name]} on duty.`);
      }
      const last = staff[name] ?? Math.min(evaluate(high, state), ceiling);
      for (let value = staff[name] ?? evaluate(low, state); value <= last; value++) {
        state[name] = value;
        if (conditions.every((condition) => evaluate(condition, state))) list(depth + 1);
      }
    };
    list(0);

    this.size = rows.length;
    this.numbers = new Map(rows.map((row, number) => [row.join(), number]));
    /** For each coordinate, its value in every state. */
    this.columns = {};
    this.names.forEach((name, i) => {
      this.columns[name] = Float64Array.from(rows, (row) => row[i]);
    });
    this.transitionsInto = new Map();
    /** See matrix.js. */
    this.pattern = null;
  }

  zeros() {
    return new Float64Array(this.size + EXTRA_ELEMENTS);
  }

  /** A vector of zeros, but for a 1 in an absorbing state or the CLOCK. */
  oneAt(extraElement) {
    const vector = this.zeros();
    vector[this.size + extraElement] = 1;
    return vector;
  }

  /** The number of the state whose coordinates have these values, in the order of `names`. */
  numberOf(row) {
    return this.numbers.get(row.join()) ?? ABSENT;
  }

  /**
   * The `sources` that pass a rule's guard, their `columns`, and their `targets` in a space.
   * `passesCeiling` says whether any target is PAST_CEILING.
   */
  transitions(rule, into = this) {
    if (!this.transitionsInto.has(into)) this.transitionsInto.set(into, new Map());
    const known = this.transitionsInto.get(into);
    if (!known.has(rule)) known.set(rule, this.listTransitions(rule, into));
    return known.get(rule);
  }

  listTransitions(rule, into) {
    // A tagged customer's chain may count the staff where the queue's does not.
    const allowed = spread(evaluate(rule.guard, { ...into.staff, ...this.columns }), this.size);
    const sources = Int32Array.from(allowed.keys()).filter((state) => allowed[state] !== 0);
    const columns = { ...into.staff };
    for (const name of this.names) {
      columns[name] = Float64Array.from(sources, (state) => this.columns[name][state]);
    }
    if (rule.absorbedIn) {
      const target = into.size + ABSORBING_STATES.indexOf(rule.absorbedIn);
      return { sources, columns, targets: sources.map(() => target), passesCeiling: false };
    }
    const changed = into.names.map((name) => evaluate(rule.change[name] ?? name, columns));
    const isPastCeiling = (value, i) => value > into.ceiling && !(into.names[i] in into.staff);
    const targets = sources.map((source, i) => {
      const row = changed.map((value) => element(value, i));
      if (row.some(isPastCeiling)) return into.size + PAST_CEILING;
      const target = into.numberOf(row);
      // Within a space, a rule that would lead outside it has a rate of zero, and may as well stay.
      return into === this && target === ABSENT ? source : target;
    });
    return { sources, columns, targets, passesCeiling: targets.includes(into.size + PAST_CEILING) };
  }
}

const SPACES = new Map();

/** The space of a chain's description, with these numbers on duty. */
function spaceOf(description, staff, ceiling = Infinity) {
  if (!SPACES.has(description)) SPACES.set(description, new Map());
  const known = SPACES.get(description);
  const key = [...Object.values(staff), ceiling].join();
  if (!known.has(key)) known.set(key, new Space(description.coordinates, staff, ceiling));
  return known.get(key);
}

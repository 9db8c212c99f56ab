// Expressions, which reach the page as trees of plain data (see live/trees.py). A tree is one of
//
//     a number;  a name;  [operator, ...arguments];  a schedule {times, values, linear, period}.
//
// A value is a number, or a Float64Array with an element for each state or for each time.

/** A time this close to a step, relatively, is on it: 3 * 0.1 must find a step at 0.3. */
const ROUNDING = 1e-13;

/** A test is 1 where it holds and 0 elsewhere. Further arguments are taken from the left. */
const OPERATORS = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "^": (a, b) => a ** b,
  "<": (a, b) => Number(a < b),
  "<=": (a, b) => Number(a <= b),
  ">": (a, b) => Number(a > b),
  ">=": (a, b) => Number(a >= b),
  "==": (a, b) => Number(a === b),
  "!=": (a, b) => Number(a !== b),
  and: (a, b) => Number(a !== 0 && b !== 0),
  or: (a, b) => Number(a !== 0 || b !== 0),
  not: (a) => Number(a === 0),
  neg: (a) => -a,
  mod: (a, b) => a - b * Math.floor(a / b),
  min: Math.min,
  max: Math.max,
  abs: Math.abs,
  exp: Math.exp,
  log: Math.log,
  sqrt: Math.sqrt,
  sin: Math.sin,
  cos: Math.cos,
  floor: Math.floor,
};

/** What cannot be solved, with the reason in words for the reader of the page. */
class Refusal extends Error {}

class TooMuchWork extends Refusal {
  constructor() {
    super("With these settings the model is too much work for this page.");
  }
}

const isOperation = Array.isArray;

function isSchedule(tree) {
  return typeof tree === "object" && !isOperation(tree);
}

function element(value, index) {
  return typeof value === "number" ? value : value[index];
}

/** The value as an array of this length. */
function spread(value, length) {
  return typeof value === "number" ? new Float64Array(length).fill(value) : value;
}

/** The number of elements of a rising list that are at most `value`. */
function countUpTo(list, value) {
  let low = 0;
  let high = list.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (list[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** A step holds from its own time on. With `linear`, straight lines join the points instead. */
function scheduleAt({ times, values, linear, period }, time) {
  const slack = ROUNDING * Math.abs(time);
  if (period) time -= period * Math.floor((time + slack - times[0]) / period);
  const step = countUpTo(times, time + slack) - 1;
  if (step < 0) return values[0];
  if (!linear || step === times.length - 1) return values[step];
  const share = Math.max(time - times[step], 0) / (times[step + 1] - times[step]);
  return values[step] + share * (values[step + 1] - values[step]);
}

function elementwise(operator, a, b) {
  if (typeof a === "number" && typeof b === "number") return operator(a, b);
  const result = new Float64Array(a.length ?? b.length);
  for (let i = 0; i < result.length; i++) result[i] = operator(element(a, i), element(b, i));
  return result;
}

/** The value of a tree. `scope` has the value of each name. */
function evaluate(tree, scope) {
  if (typeof tree === "number") return tree;
  if (typeof tree === "string") return scope[tree];
  if (isSchedule(tree)) return elementwise((time) => scheduleAt(tree, time), scope.t, 0);
  const values = tree.slice(1).map((argument) => evaluate(argument, scope));
  if (tree[0] === "if") {
    const [test, then, otherwise] = values;
    if (typeof test === "number") return test ? then : otherwise;
    return test.map((holds, i) => element(holds ? then : otherwise, i));
  }
  const operator = OPERATORS[tree[0]];
  if (values.length === 1) return elementwise(operator, values[0], 0);
  return values.reduce((a, b) => elementwise(operator, a, b));
}

/** The tree with every node replaced by what `rule` gives for it, children first. */
function rewrite(tree, rule) {
  if (!isOperation(tree)) return rule(tree);
  return rule([tree[0], ...tree.slice(1).map((argument) => rewrite(argument, rule))]);
}

/** The tree with the names that are in a Map replaced. */
function substitute(tree, values) {
  return rewrite(tree, (node) => values.get(node) ?? node);
}

/** Every node, children first. */
function nodesOf(tree) {
  return isOperation(tree) ? [...tree.slice(1).flatMap(nodesOf), tree] : [tree];
}

/** The largest parts of a tree that depend on time and on nothing else. */
function functionsOfTime(tree) {
  const nodes = nodesOf(tree);
  if (!nodes.some((node) => node === "t" || isSchedule(node))) return [];
  if (nodes.every((node) => typeof node !== "string" || node === "t")) return [tree];
  return tree.slice(1).flatMap(functionsOfTime);
}

/** Whether time enters only through schedules of steps. */
function isStepwise(tree) {
  return nodesOf(tree).every((node) => node !== "t" && !(isSchedule(node) && node.linear));
}

/** An expression in the state and the time, which is evaluated afresh only when it may differ. */
class Formula {
  constructor(tree) {
    this.tree = tree;
    this.timed = functionsOfTime(tree);
    this.isStepwise = isStepwise(tree);
    this.last = null;
  }

  /** Its value in some states. `columns` has the value of each coordinate in them. */
  at(columns, time) {
    const { last } = this;
    if (last?.columns === columns && this.timed.length === 0) return last.value;
    const timed = this.timed.map((part) => evaluate(part, { t: time }));
    if (last?.columns !== columns || timed.some((value, i) => value !== last.timed[i])) {
      this.last = { columns, timed, value: evaluate(this.tree, { ...columns, t: time }) };
    }
    return this.last.value;
  }

  /** The same as an array, for so many states. */
  inEach(columns, time, count) {
    const value = this.at(columns, time);
    this.last.inEach ??= spread(value, count);
    return this.last.inEach;
  }
}

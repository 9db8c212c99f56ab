"""Expression trees: parse, substitute, simplify, and evaluate on arrays.

Every rate, guard and measure is an expression, so that the same one can be evaluated by a solver
and printed in a Vensim file. Nothing here runs a user's text.

tree, operators, building   the nodes, what each operator computes, and ways to build common trees
parse, text                 from a user's formula to a tree, and back
arrays                      evaluating a tree
schedule                    a value given by a table of times
intervals, interpolation    bounds on a formula in `t`, and on the error of a polynomial for it
switches, pieces            where such a formula jumps or turns, and time cut up at those points

>>> rate = parse("min(n, 2) * mu", names=["n", "mu"])
>>> to_text(substitute(rate, {"n": 5}))
'2 * mu'
>>> evaluate(rate, {"n": [0, 1, 5], "mu": 3}).tolist()
[0.0, 3.0, 6.0]
"""

from sdqueue.expr.arrays import Array, Values, evaluate
from sdqueue.expr.building import all_of, equal, greater, logical_not, maximum, minimum, sum_of
from sdqueue.expr.parse import parse
from sdqueue.expr.schedule import Schedule, schedules
from sdqueue.expr.text import to_text
from sdqueue.expr.tree import (
    ONE,
    TIME,
    ZERO,
    Expr,
    Num,
    Op,
    Operand,
    Sym,
    apply,
    as_expr,
    factors,
    rewrite,
    substitute,
    substitution,
    walk,
)

__all__ = [
    "ONE",
    "TIME",
    "ZERO",
    "Array",
    "Expr",
    "Num",
    "Op",
    "Operand",
    "Schedule",
    "Sym",
    "Values",
    "all_of",
    "apply",
    "as_expr",
    "equal",
    "evaluate",
    "factors",
    "greater",
    "logical_not",
    "maximum",
    "minimum",
    "parse",
    "rewrite",
    "schedules",
    "substitute",
    "substitution",
    "sum_of",
    "to_text",
    "walk",
]

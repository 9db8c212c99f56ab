"""Equations as a *tape*: a list of single operations on an array of numbers, run by one kernel.

Where rates depend on the solution there is no fixed matrix, and thousands of small NumPy calls for
each evaluation would be too slow. So an expression is evaluated once, with *registers* (places in
that array) instead of numbers, and each operation is recorded. `tracing` does the recording.

A value is a NumPy array of either kind: integers are registers, and floats are numbers that are
already known. Operations on known numbers are done at once, and leave nothing on the tape.
"""

from enum import IntEnum, auto
from functools import reduce

import numpy as np

from sdqueue.expr import Array
from sdqueue.expr.operators import OPERATORS
from sdqueue.solvers.compilation import TINY, compiled


class Opcode(IntEnum):
    """What an instruction does with its operands a and b. Unary operations ignore b."""

    ADD_PRODUCT = 0  # result += a * b
    SUBTRACT_PRODUCT = auto()  # result -= a * b
    COPY = auto()
    ADD = auto()
    MULTIPLY = auto()
    SUBTRACT = auto()
    DIVIDE = auto()
    MINIMUM = auto()
    MAXIMUM = auto()
    LESS = auto()
    LESS_OR_EQUAL = auto()
    EQUAL = auto()
    NOT_EQUAL = auto()
    AND = auto()
    OR = auto()
    KEEP_IF = auto()  # a if b, and otherwise 0
    POWER = auto()
    MOD = auto()
    ABS = auto()
    EXP = auto()
    LOG = auto()
    SQRT = auto()
    SIN = auto()
    COS = auto()
    FLOOR = auto()


_OPCODES = {
    "+": Opcode.ADD,
    "*": Opcode.MULTIPLY,
    "-": Opcode.SUBTRACT,
    "/": Opcode.DIVIDE,
    "min": Opcode.MINIMUM,
    "max": Opcode.MAXIMUM,
    "<": Opcode.LESS,
    "<=": Opcode.LESS_OR_EQUAL,
    "==": Opcode.EQUAL,
    "!=": Opcode.NOT_EQUAL,
    "and": Opcode.AND,
    "or": Opcode.OR,
    "^": Opcode.POWER,
    "mod": Opcode.MOD,
    "abs": Opcode.ABS,
    "exp": Opcode.EXP,
    "log": Opcode.LOG,
    "sqrt": Opcode.SQRT,
    "sin": Opcode.SIN,
    "cos": Opcode.COS,
    "floor": Opcode.FLOOR,
}
"""The operators of expressions that are one instruction. `Tape.apply` rewrites the others."""
_MIRRORED = {">": Opcode.LESS, ">=": Opcode.LESS_OR_EQUAL}
_ASSOCIATIVE = ("+", "*", "min", "max", "and", "or")

# The columns of the array of instructions. All but the first hold registers.
_OPCODE, _RESULT, _LEFT, _RIGHT = range(4)


def is_known(value: Array) -> bool:
    """Whether a value holds numbers, rather than registers."""
    return value.dtype.kind == "f"


class Tape:
    """Records operations on values, and runs them.

    Zero times anything is zero here. So a factor such as 1 / n does no harm in a state where the
    rest of its rate is zero.

    Attributes
    ----------
    length
        The number of instructions so far. `run` can stop at any length that the tape once had.
    runs
        How often it has been run.
    """

    def __init__(self) -> None:
        self._registers: list[Array] = []
        self._register_count = 0
        self._instructions: list[Array] = [np.zeros((0, 4), np.int32)]
        self.length = 0
        self.runs = 0

    def blank(self, shape: tuple[int, ...] = ()) -> Array:
        """Return new registers, for inputs or results."""
        return self._allocate(np.zeros(shape))

    def zeros(self, shape: tuple[int, ...]) -> Array:
        """Return registers that each run sets to zero at this point, for `add` to add to."""
        return self._compute(Opcode.COPY, np.zeros(shape), np.zeros(()))

    def placed(self, value: Array) -> Array:
        """Return the registers of a value, giving it some if it is known."""
        if not is_known(value):
            return value
        distinct, which = np.unique(value, return_inverse=True)
        return np.asarray(self._allocate(distinct)[which]).reshape(value.shape)

    def apply(self, name: str, *args: Array) -> Array:
        """Return the result of an expression's operator on values, which broadcast together."""
        if name in _ASSOCIATIVE and len(args) > 2:
            # Known and small values go first, so that as little as possible is recorded.
            ordered = sorted(args, key=lambda value: (not is_known(value), value.size))
            return reduce(lambda left, right: self.apply(name, left, right), ordered)
        if all(map(is_known, args)):
            return _apply_to_numbers(name, args)
        if name == "if":
            test, if_true, if_false = args
            true_part = self._compute(Opcode.KEEP_IF, if_true, test)
            false_part = self._compute(Opcode.KEEP_IF, if_false, self.apply("not", test))
            return self.apply("+", true_part, false_part)
        if name == "neg":
            return self._compute(Opcode.SUBTRACT, np.zeros(()), args[0])
        if name == "not":
            return self._compute(Opcode.EQUAL, np.zeros(()), args[0])
        if name in _MIRRORED:
            return self._compute(_MIRRORED[name], args[1], args[0])
        return self._compute(_OPCODES[name], args[0], args[-1])

    def add(self, totals: Array, left: Array, right: Array, take: bool = False) -> None:
        """Add left * right to the registers `totals` or, with `take`, subtract it.

        The three broadcast together, so one total can receive many products.
        """
        totals, left, right = np.broadcast_arrays(totals, left, right)
        needed = left != 0 if is_known(left) else np.ones(left.shape, bool)
        opcode = Opcode.SUBTRACT_PRODUCT if take else Opcode.ADD_PRODUCT
        self._record(opcode, totals[needed], left[needed], right[needed])

    def run(self, given: Array, values: Array, wanted: Array, length: int) -> Array:
        """Put `values` in the registers `given`, run `length` instructions, and read `wanted`."""
        self.runs += 1
        instructions, registers = self.arrays()
        return _run(instructions[:length], registers, given, values, wanted)

    def arrays(self) -> tuple[Array, Array]:
        """Return the instructions, as rows of (opcode, result, left, right), and the registers."""
        if len(self._instructions) > 1 or len(self._registers) > 1:
            self._instructions = [np.concatenate(self._instructions)]
            self._registers = [np.concatenate(self._registers)]
        return self._instructions[0], self._registers[0]

    def _allocate(self, numbers: Array) -> Array:
        """New registers that hold these numbers."""
        first = self._register_count
        self._registers.append(np.array(numbers, float).ravel())
        self._register_count += numbers.size
        return np.arange(first, self._register_count).reshape(numbers.shape)

    def _compute(self, opcode: Opcode, left: Array, right: Array) -> Array:
        """Record an operation whose result goes to new registers, and return those."""
        result = self.blank(np.broadcast_shapes(left.shape, right.shape))
        self._record(opcode, result, left, right)
        return result

    def _record(self, opcode: Opcode, result: Array, left: Array, right: Array) -> None:
        columns = np.broadcast_arrays(
            np.array(opcode.value), result, self.placed(left), self.placed(right)
        )
        rows = np.stack(columns, axis=-1, dtype=np.int32, casting="same_kind").reshape(-1, 4)
        self._instructions.append(rows)
        self.length += len(rows)


def _apply_to_numbers(name: str, args: tuple[Array, ...]) -> Array:
    with np.errstate(all="ignore"):
        value = np.asarray(OPERATORS[name](*args), float)
    if name == "*":
        return np.where((args[0] == 0) | (args[1] == 0), 0.0, value)
    return value


@compiled
def _run(
    instructions: Array, registers: Array, given: Array, values: Array, wanted: Array
) -> Array:
    for i in range(len(given)):
        registers[given[i]] = 0.0 if abs(values[i]) < TINY else values[i]
    for i in range(len(instructions)):
        opcode = instructions[i, _OPCODE]
        result = instructions[i, _RESULT]
        a = registers[instructions[i, _LEFT]]
        b = registers[instructions[i, _RIGHT]]
        if opcode == Opcode.ADD_PRODUCT:
            if a != 0 and b != 0:
                registers[result] += a * b
        elif opcode == Opcode.SUBTRACT_PRODUCT:
            if a != 0 and b != 0:
                registers[result] -= a * b
        else:
            registers[result] = operate(opcode, a, b)
    return registers[wanted]


@compiled
def operate(opcode: int, a: float, b: float) -> float:
    """The result of one instruction. True is 1, and false is 0."""
    if opcode == Opcode.COPY:
        return a
    if opcode == Opcode.ADD:
        return a + b
    if opcode == Opcode.MULTIPLY:
        return a * b if a != 0 and b != 0 else 0.0
    if opcode == Opcode.SUBTRACT:
        return a - b
    if opcode == Opcode.DIVIDE:
        return a / b
    if opcode == Opcode.MINIMUM:
        return np.minimum(a, b)
    if opcode == Opcode.MAXIMUM:
        return np.maximum(a, b)
    if opcode == Opcode.LESS:
        return 1.0 if a < b else 0.0
    if opcode == Opcode.LESS_OR_EQUAL:
        return 1.0 if a <= b else 0.0
    if opcode == Opcode.EQUAL:
        return 1.0 if a == b else 0.0
    if opcode == Opcode.NOT_EQUAL:
        return 1.0 if a != b else 0.0
    if opcode == Opcode.AND:
        return 1.0 if a != 0 and b != 0 else 0.0
    if opcode == Opcode.OR:
        return 1.0 if a != 0 or b != 0 else 0.0
    if opcode == Opcode.KEEP_IF:
        return a if b != 0 else 0.0
    if opcode == Opcode.POWER:
        return np.power(a, b)
    if opcode == Opcode.MOD:
        return np.mod(a, b)
    if opcode == Opcode.ABS:
        return abs(a)
    if opcode == Opcode.EXP:
        return np.exp(a)
    if opcode == Opcode.LOG:
        return np.log(a)
    if opcode == Opcode.SQRT:
        return np.sqrt(a)
    if opcode == Opcode.SIN:
        return np.sin(a)
    if opcode == Opcode.COS:
        return np.cos(a)
    return np.floor(a)  # Opcode.FLOOR is the only one left

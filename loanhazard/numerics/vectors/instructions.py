"""LLVM's instructions on vectors of numbers, written with Python's operators."""

import struct
from dataclasses import dataclass
from functools import lru_cache

# Several of the processor's own vectors, so that it has other work while each result is awaited.
# With 32, a small model is a tenth faster, but one with states of delinquency is much slower.
LANES = 16

FLOATS = f"<{LANES} x double>"
INTEGERS = f"<{LANES} x i64>"
FLAGS = f"<{LANES} x i1>"

DECLARATIONS = [
    *(f"declare {FLOATS} @llvm.{name}.v{LANES}f64({FLOATS})" for name in ("sqrt", "fabs", "floor")),
    f"declare double @llvm.vector.reduce.fadd.v{LANES}f64(double, {FLOATS})",
]


@lru_cache(maxsize=256)
def float_literal(number: float) -> str:
    """A vector with `number` in each lane."""
    return "<" + ", ".join([f"double 0x{struct.pack('>d', number).hex()}"] * LANES) + ">"


class Block:
    """A run of instructions with no branch. One that was written before is not written again."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.lines: list[str] = []
        self._results: dict[str, str] = {}

    def result(self, instruction: str) -> str:
        """The name of an instruction's result."""
        if instruction not in self._results:
            self._results[instruction] = f"%{self.prefix}{len(self._results)}"
            self.lines.append(f"{self._results[instruction]} = {instruction}")
        return self._results[instruction]

    def pointer(self, address: str, kind: str) -> str:
        """An address that is held as an integer, as an operand of a load or a store."""
        return f"{kind}* " + self.result(f"inttoptr i64 {address} to {kind}*")

    def load(self, address: str, kind: str) -> str:
        """The value of this kind at an address."""
        return self.result(f"load {kind}, {self.pointer(address, kind)}, align 8")

    def store(self, value: str, address: str, kind: str) -> None:
        """Write a value of this kind to an address."""
        self.lines.append(f"store {kind} {value}, {self.pointer(address, kind)}, align 8")

    def spread(self, number: str) -> "Vector":
        """A vector with one number in each lane."""
        first = self.result(f"insertelement {FLOATS} undef, double {number}, i32 0")
        everywhere = f"shufflevector {FLOATS} {first}, {FLOATS} undef, <{LANES} x i32> zeroinitializer"
        return Vector(self, self.result(everywhere))


@dataclass(frozen=True)
class Vector:
    """A vector of numbers in a `Block`. A product and a sum may fuse, but nothing is reordered."""

    block: Block
    name: str

    def _operand(self, other: "Vector | float") -> str:
        return other.name if isinstance(other, Vector) else float_literal(other)

    def _made(self, instruction: str) -> "Vector":
        return Vector(self.block, self.block.result(instruction))

    def _arithmetic(self, name: str, first: "Vector | float", second: "Vector | float") -> "Vector":
        return self._made(f"{name} contract {FLOATS} {self._operand(first)}, {self._operand(second)}")

    def __add__(self, other: "Vector | float") -> "Vector":
        return self._arithmetic("fadd", self, other)

    def __sub__(self, other: "Vector | float") -> "Vector":
        return self._arithmetic("fsub", self, other)

    def __rsub__(self, other: float) -> "Vector":
        return self._arithmetic("fsub", other, self)

    def __mul__(self, other: "Vector | float") -> "Vector":
        return self._arithmetic("fmul", self, other)

    def __truediv__(self, other: "Vector | float") -> "Vector":
        return self._arithmetic("fdiv", self, other)

    def __rtruediv__(self, other: float) -> "Vector":
        return self._arithmetic("fdiv", other, self)

    def test(self, condition: str, other: "Vector | float") -> str:
        """The flags of one of LLVM's comparisons, such as ``olt`` for less than."""
        return self.block.result(f"fcmp {condition} {FLOATS} {self.name}, {self._operand(other)}")

    def choose(self, flags: str, chosen: "Vector | float", otherwise: "Vector | float") -> "Vector":
        """`chosen` where `flags` are set, and `otherwise` elsewhere."""
        return self._made(
            f"select {FLAGS} {flags}, {FLOATS} {self._operand(chosen)}, {FLOATS} {self._operand(otherwise)}"
        )

    def maximum(self, other: "Vector | float") -> "Vector":
        """The greater of the two, or NaN where this vector is."""
        return self.choose(self.test("olt", other), other, self)

    def minimum(self, other: "Vector | float") -> "Vector":
        """The lesser of the two, or NaN where this vector is."""
        return self.choose(self.test("ogt", other), other, self)

    def intrinsic(self, name: str) -> "Vector":
        """One of LLVM's own functions in `DECLARATIONS`."""
        return self._made(f"call {FLOATS} @llvm.{name}.v{LANES}f64({FLOATS} {self.name})")

    def on_bits(self, *steps: tuple[str, int]) -> "Vector":
        """The numbers whose bits result from integer instructions, each with a constant operand."""
        bits = self.block.result(f"bitcast {FLOATS} {self.name} to {INTEGERS}")
        for name, number in steps:
            bits = self.block.result(f"{name} {INTEGERS} {bits}, <{', '.join([f'i64 {number}'] * LANES)}>")
        return self._made(f"bitcast {INTEGERS} {bits} to {FLOATS}")

    def total(self) -> str:
        """The sum of the lanes, as one number."""
        return self.block.result(
            f"call reassoc double @llvm.vector.reduce.fadd.v{LANES}f64(double -0.0, {FLOATS} {self.name})"
        )

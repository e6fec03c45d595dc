"""Algebra on WIDTH problems at once, written as if on one. `unrolling.py` compiles it.

A function that uses these names is run once, and each operation writes a line of LLVM. A value lasts for one turn of a
`loop` or a `span`; whatever must outlast it goes in a `local` array of `memory.py`. Python's `if` sees only constants.
"""

import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from estimators.kernels.compiler.listing import emit, listing, new_name, say, variable
from estimators.kernels.compiler.tiles import WIDTH

VECTOR = f"<{WIDTH} x double>"


def _operators(instruction: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """For `value ∘ other` and `other ∘ value`."""

    def apply(kind: Any, left: Any, right: Any) -> Any:
        return kind(emit(f"{instruction} {kind.kind} {kind.text(left)}, {kind.text(right)}"))

    return lambda self, other: apply(type(self), self, other), lambda self, other: apply(type(self), other, self)


@dataclass(frozen=True)
class Index:
    """An integer that is known only when the kernel runs."""

    name: str
    kind = "i64"
    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("sub")
    __mul__, __rmul__ = _operators("mul")
    __floordiv__ = _operators("sdiv")[0]

    @staticmethod
    def text(value: "Place") -> str:
        """An index or a constant integer, as LLVM writes it."""
        return value.name if isinstance(value, Index) else str(value)

    def at_most(self, limit: "Place") -> "Index":
        """The smaller of this index and `limit`."""
        over = emit(f"icmp sgt i64 {self.name}, {self.text(limit)}")
        return Index(emit(f"select i1 {over}, i64 {self.text(limit)}, i64 {self.name}"))


@dataclass(frozen=True)
class Simd:
    """WIDTH doubles. A product and a sum may be rounded once."""

    name: str
    kind = VECTOR
    __add__, __radd__ = _operators("fadd contract nsz")
    __sub__, __rsub__ = _operators("fsub contract nsz")
    __mul__, __rmul__ = _operators("fmul contract nsz")
    __truediv__, __rtruediv__ = _operators("fdiv")

    @staticmethod
    def text(value: "Value") -> str:
        """A vector as LLVM writes it. A constant fills every element."""
        if isinstance(value, Simd):
            return value.name
        bits = struct.pack(">d", value).hex()
        return f"<{', '.join([f'double 0x{bits}'] * WIDTH)}>"


Place = Index | int
Value = Simd | float


def least(a: Place, b: Place) -> Place:
    """The smaller of two integers, either of which may be known only when the kernel runs."""
    if isinstance(a, Index):
        return a.at_most(b)
    if isinstance(b, Index):
        return b.at_most(a)
    return min(a, b)


def splat(scalar: str) -> Simd:
    """A vector with the double named `scalar` in every element."""
    first = emit(f"insertelement {VECTOR} undef, double {scalar}, i32 0")
    return Simd(emit(f"shufflevector {VECTOR} {first}, {VECTOR} undef, <{WIDTH} x i32> zeroinitializer"))


def _above(a: Value, b: Value) -> str:
    return emit(f"fcmp ogt {VECTOR} {Simd.text(a)}, {Simd.text(b)}")


def if_above(a: Value, b: Value, yes: Value, no: Value) -> Simd:
    """`yes` in the elements where a > b and `no` elsewhere, as where either is NaN."""
    return Simd(emit(f"select <{WIDTH} x i1> {_above(a, b)}, {VECTOR} {Simd.text(yes)}, {VECTOR} {Simd.text(no)}"))


def sqrt(value: Simd) -> Simd:
    """The square root of each element."""
    return Simd(emit(f"call {VECTOR} @llvm.sqrt.v{WIDTH}f64({VECTOR} {value.name})"))


def horizontal_sum(value: Simd) -> Simd:
    """The sum of a vector's elements, in every element of a vector."""
    for bit in range(WIDTH.bit_length() - 1):
        order = ", ".join(f"i32 {lane ^ 1 << bit}" for lane in range(WIDTH))
        value += Simd(emit(f"shufflevector {VECTOR} {value.name}, {VECTOR} undef, <{WIDTH} x i32> <{order}>"))
    return value


def positions(first: Place) -> Simd:
    """The vector first, first + 1, …, first + WIDTH − 1."""
    steps = Simd(f"<{', '.join(f'double {lane}.0' for lane in range(WIDTH))}>")
    return steps + splat(emit(f"sitofp i64 {Index.text(first)} to double"))  # type: ignore[no-any-return]


def loop(
    stop: Place, start: Place = 0, while_above: Callable[[], tuple[Value, Value]] | None = None
) -> Iterator[Index]:
    """A loop of the compiled code. With `while_above` it also ends once no lane has the first value above the second."""
    counter, test, body, end = variable("i64"), new_name(), new_name(), new_name()
    say(f"store i64 {Index.text(start)}, i64* {counter}", f"br label %{test}", f"{test}:")
    index = Index(emit(f"load i64, i64* {counter}"))
    more = emit(f"icmp slt i64 {index.name}, {Index.text(stop)}")
    if while_above:
        mask = emit(f"bitcast <{WIDTH} x i1> {_above(*while_above())} to i{WIDTH}")
        more = emit(f"and i1 {more}, {emit(f'icmp ne i{WIDTH} {mask}, 0')}")
    say(f"br i1 {more}, label %{body}, label %{end}", f"{body}:")
    yield index
    say(f"store i64 {(index + 1).name}, i64* {counter}", f"br label %{test}, !llvm.loop !0", f"{end}:")


def span(stop: Place, start: Place = 0) -> Iterable[Any]:
    """A loop over a matrix's side. It is written out unless the matrices are large."""
    known = isinstance(start, int) and isinstance(stop, int) and listing.get().unrolled
    return range(start, stop) if known else loop(stop, start)  # type: ignore[arg-type]


def total(indices: Iterable[Any], term: Callable[[Any], Value], start: Value = 0.0, sign: int = 1) -> Simd:
    """start + sign·Σ term(index)."""
    running = Simd(Simd.text(start))
    if isinstance(indices, range):
        for index in indices:
            running = running + term(index) if sign > 0 else running - term(index)
        return running
    cell = Variables()
    cell[()] = running
    for index in indices:
        cell[()] = cell[()] + term(index) if sign > 0 else cell[()] - term(index)
    return cell[()]


class Variables:
    """An array whose indices are constants, so that it can live in registers."""

    def __init__(self) -> None:
        self._cells: dict[Any, str] = {}

    def __getitem__(self, index: Any) -> Simd:
        return Simd(emit(f"load {VECTOR}, {VECTOR}* {self._cells[index]}"))

    def __setitem__(self, index: Any, value: Value) -> None:
        if index not in self._cells:
            self._cells[index] = variable(VECTOR)
        say(f"store {VECTOR} {Simd.text(value)}, {VECTOR}* {self._cells[index]}")


def tiles_of(
    replications: Index, while_above: Callable[[], tuple[Value, Value]] | None = None
) -> Iterator[tuple[Index, Index]]:
    """Each tile, and where it starts. The last overlaps the one before, as in `tiles.tiled`."""
    for tile in loop((replications + (WIDTH - 1)) // WIDTH, 0, while_above):
        yield tile, (tile * WIDTH).at_most(replications - WIDTH)

"""Algebra on WIDTH problems at once, written as if on one. `unrolling.py` compiles it.

A function that uses these names is run once, and each operation writes a line of LLVM. A value lasts for one turn of a
`loop` or a `span`; whatever must outlast it goes in a `local` array.
"""

import math
import struct
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from estimators.kernels.tiles import WIDTH

VECTOR = f"<{WIDTH} x double>"
#: Unrolled code beyond this would compile for seconds, and outgrow the processor's cache.
_MOST_LINES = 40_000


class TooLong(Exception):
    pass


@dataclass
class Listing:
    """The code so far. Local arrays that cannot live in registers take `scratch` numbers from a buffer."""

    unrolled: bool
    variables: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    names: Iterator[int] = field(default_factory=count)
    scratch: int = 0


listing: ContextVar[Listing] = ContextVar("listing")


def _say(*lines: str) -> None:
    own = listing.get()
    own.lines += lines
    if own.unrolled and len(own.lines) > _MOST_LINES:
        raise TooLong


def _name() -> str:
    return f"v{next(listing.get().names)}"


def emit(instruction: str) -> str:
    name = f"%{_name()}"
    _say(f"{name} = {instruction}")
    return name


def _variable(kind: str) -> str:
    name = f"%{_name()}"
    listing.get().variables.append(f"{name} = alloca {kind}")
    return name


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
        return value.name if isinstance(value, Index) else str(value)

    def at_most(self, limit: "Place") -> "Index":
        over = emit(f"icmp sgt i64 {self.name}, {self.text(limit)}")
        return Index(emit(f"select i1 {over}, i64 {self.text(limit)}, i64 {self.name}"))


@dataclass(frozen=True)
class Lanes:
    """WIDTH doubles. A product and a sum may be rounded once."""

    name: str
    kind = VECTOR
    __add__, __radd__ = _operators("fadd contract nsz")
    __sub__, __rsub__ = _operators("fsub contract nsz")
    __mul__, __rmul__ = _operators("fmul contract nsz")
    __truediv__, __rtruediv__ = _operators("fdiv")

    @staticmethod
    def text(value: "Value") -> str:
        if isinstance(value, Lanes):
            return value.name
        return f"<{', '.join([f'double 0x{struct.pack(_BIG_END, value).hex()}'] * WIDTH)}>"


_BIG_END = ">d"
Place = Index | int
Value = Lanes | float


def _splat(scalar: str) -> Lanes:
    first = emit(f"insertelement {VECTOR} undef, double {scalar}, i32 0")
    return Lanes(emit(f"shufflevector {VECTOR} {first}, {VECTOR} undef, <{WIDTH} x i32> zeroinitializer"))


def _above(a: Value, b: Value) -> str:
    return emit(f"fcmp ogt {VECTOR} {Lanes.text(a)}, {Lanes.text(b)}")


def if_above(a: Value, b: Value, yes: Value, no: Value) -> Lanes:
    """`yes` in the lanes where a > b and `no` elsewhere, as where either is NaN."""
    return Lanes(emit(f"select <{WIDTH} x i1> {_above(a, b)}, {VECTOR} {Lanes.text(yes)}, {VECTOR} {Lanes.text(no)}"))


def sqrt(value: Lanes) -> Lanes:
    return Lanes(emit(f"call {VECTOR} @llvm.sqrt.v{WIDTH}f64({VECTOR} {value.name})"))


def over_lanes(value: Lanes) -> Lanes:
    """Their sum, in every lane."""
    for bit in range(WIDTH.bit_length() - 1):
        order = ", ".join(f"i32 {lane ^ 1 << bit}" for lane in range(WIDTH))
        value += Lanes(emit(f"shufflevector {VECTOR} {value.name}, {VECTOR} undef, <{WIDTH} x i32> <{order}>"))
    return value


def positions(first: Place) -> Lanes:
    """first, first + 1, …"""
    steps = Lanes(f"<{', '.join(f'double {lane}.0' for lane in range(WIDTH))}>")
    return steps + _splat(emit(f"sitofp i64 {Index.text(first)} to double"))  # type: ignore[no-any-return]


def loop(
    stop: Place, start: Place = 0, while_above: Callable[[], tuple[Value, Value]] | None = None
) -> Iterator[Index]:
    """A loop of the compiled code. With `while_above` it also ends once no lane has the first value above the second."""
    counter, test, body, end = _variable("i64"), _name(), _name(), _name()
    _say(f"store i64 {Index.text(start)}, i64* {counter}", f"br label %{test}", f"{test}:")
    index = Index(emit(f"load i64, i64* {counter}"))
    more = emit(f"icmp slt i64 {index.name}, {Index.text(stop)}")
    if while_above:
        mask = emit(f"bitcast <{WIDTH} x i1> {_above(*while_above())} to i{WIDTH}")
        more = emit(f"and i1 {more}, {emit(f'icmp ne i{WIDTH} {mask}, 0')}")
    _say(f"br i1 {more}, label %{body}, label %{end}", f"{body}:")
    yield index
    _say(f"store i64 {(index + 1).name}, i64* {counter}", f"br label %{test}, !llvm.loop !0", f"{end}:")


def span(stop: Place, start: Place = 0) -> Iterable[Any]:
    """A loop over a matrix's side. It is written out unless the matrices are large."""
    known = isinstance(start, int) and isinstance(stop, int) and listing.get().unrolled
    return range(start, stop) if known else loop(stop, start)  # type: ignore[arg-type]


def total(indices: Iterable[Any], term: Callable[[Any], Value], start: Value = 0.0, sign: int = 1) -> Lanes:
    """start + sign·Σ term(index)."""
    running = Lanes(Lanes.text(start))
    if isinstance(indices, range):
        for index in indices:
            running = running + term(index) if sign > 0 else running - term(index)
        return running
    cell = Variables()
    cell[()] = running
    for index in indices:
        cell[()] = cell[()] + term(index) if sign > 0 else cell[()] - term(index)
    return cell[()]


def in_memory(*shape: int) -> "Memory":
    """A local array that a `loop` may index."""
    own = listing.get()
    start, own.scratch = own.scratch, own.scratch + math.prod(shape) * WIDTH
    strides = [math.prod(shape[axis + 1 :]) * WIDTH for axis in range(len(shape))]
    return Memory(emit(f"getelementptr double, double* %scratch, i64 {start}"), shape, strides)


def local(*shape: int) -> "Variables | Memory":
    """A local array that a `span` may index."""
    return Variables() if listing.get().unrolled or not shape else in_memory(*shape)


class Variables:
    """An array whose indices are constants, so that it can live in registers."""

    def __init__(self) -> None:
        self._cells: dict[Any, str] = {}

    def __getitem__(self, index: Any) -> Lanes:
        return Lanes(emit(f"load {VECTOR}, {VECTOR}* {self._cells[index]}"))

    def __setitem__(self, index: Any, value: Value) -> None:
        if index not in self._cells:
            self._cells[index] = _variable(VECTOR)
        _say(f"store {VECTOR} {Lanes.text(value)}, {VECTOR}* {self._cells[index]}")


class Memory:
    """An index reaches WIDTH consecutive numbers. Strides count numbers, not bytes."""

    def __init__(self, pointer: str, shape: Iterable[Any], strides: Iterable[Place]) -> None:
        self._pointer, self.shape, self._strides = pointer, tuple(shape), tuple(strides)

    def _at(self, index: Any, kind: str) -> str:
        pairs = zip(index if isinstance(index, tuple) else (index,), self._strides, strict=True)
        offset = sum(place * stride for place, stride in pairs if place != 0)
        address = emit(f"getelementptr double, double* {self._pointer}, i64 {Index.text(offset)}")
        return f"{kind}* {emit(f'bitcast double* {address} to {kind}*')}"

    def __getitem__(self, index: Any) -> Any:
        return Lanes(emit(f"load {VECTOR}, {self._at(index, VECTOR)}, align 8"))

    def prefetch(self, index: Any) -> None:
        """Asks for what will be read soon. The index may lie outside the array."""
        _say(f"call void @llvm.prefetch.p0i8({self._at(index, 'i8')}, i32 0, i32 2, i32 1)")

    def __setitem__(self, index: Any, value: Value) -> None:
        _say(f"store {VECTOR} {Lanes.text(value)}, {self._at(index, VECTOR)}, align 8")


class Tiles(Memory):
    """A contiguous array (tiles, ..., WIDTH), indexed without its last axis."""


class Rows(Memory):
    """An array (cells or 1, ..., replications) whose last axis is contiguous, and indexed by where the lanes start."""


class Table(Memory):
    """A contiguous array of doubles, each of which serves every lane."""

    def __getitem__(self, index: Any) -> Any:
        return _splat(emit(f"load double, {self._at(index, 'double')}"))


class Spread(Table):
    """What `Rows` become when their last axis has the length 1, and so serves every replication."""


class Indices(Memory):
    """A contiguous array of 64-bit integers."""

    def __getitem__(self, index: Any) -> Any:
        return Index(emit(f"load i64, {self._at(index, 'i64')}"))


def tiles_of(
    replications: Index, while_above: Callable[[], tuple[Value, Value]] | None = None
) -> Iterator[tuple[Index, Index]]:
    """Each tile, and where it starts. The last overlaps the one before, as in `tiles.tiled`."""
    for tile in loop((replications + (WIDTH - 1)) // WIDTH, 0, while_above):
        yield tile, (tile * WIDTH).at_most(replications - WIDTH)


def identity(size: int) -> "Variables | Memory":
    matrix = local(size, size)
    for i in span(size):
        matrix[i, i] = 1.0
        for j in span(i):
            matrix[i, j] = matrix[j, i] = 0.0
    return matrix


def packed_place(i: Place, j: Place) -> Place:
    """Of an entry of a symmetric matrix, in its lower triangle row by row."""
    column = i.at_most(j) if isinstance(i, Index) else j.at_most(i) if isinstance(j, Index) else min(i, j)
    row = i + j - column
    return row * (row + 1) // 2 + column

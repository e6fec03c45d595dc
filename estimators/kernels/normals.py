"""The kernel of `standard_normals`: NumPy's very numbers, over twice as fast.

NumPy calls its generator through a pointer for each word, and branches on each sign. Here both are part of one loop.
"""

from functools import cache
from typing import Any

import numpy as np
from numba.np.random._constants import fi_double, ki_double, wi_double

from estimators.kernels.compiling import exact_kernel, inlined
from estimators.numerics.linalg import Array

#: An unsigned integer of 64 bits. numba turns a mixture of signed and unsigned ones into floats.
Word = np.uint64
#: The upper and lower halves of the generator's state, and then of its increment.
State = tuple[Word, Word, Word, Word]
#: The two halves of PCG64's multiplier.
_UPPER, _LOWER = Word(0x2360ED051FC65DA4), Word(0x4385DF649FCCF645)
#: Where the ziggurat's tail begins.
_TAIL = 3.6541528853610088


@inlined
def _overflow(a: Word, b: Word) -> Word:
    """The upper 64 bits of the product."""
    half, mask = Word(32), Word(2**32 - 1)
    middle = (a >> half) * (b & mask) + ((a & mask) * (b & mask) >> half)
    return (a >> half) * (b >> half) + (middle >> half) + ((a & mask) * (b >> half) + (middle & mask) >> half)


@inlined
def _next(state: State) -> tuple[State, Word]:
    """One step of O'Neill's (2014) PCG64: the new state, and a random word."""
    high, low, high_step, low_step = state
    high = high * _LOWER + low * _UPPER + _overflow(low, _LOWER) + high_step
    low = low * _LOWER + low_step
    high += Word(low < low_step)
    word, turn = high ^ low, high >> Word(58)
    return (high, low, high_step, low_step), word >> turn | word << (Word(64) - turn & Word(63))


@inlined
def _uniform(word: Word) -> float:
    return float(np.int64(word >> Word(11))) / 2.0**53


@inlined
def _in_tail(state: State) -> tuple[State, float]:
    """Marsaglia's (1964) draw from the normal tail."""
    while True:
        state, first = _next(state)
        state, second = _next(state)
        beyond = -(1 / _TAIL) * np.log1p(-_uniform(first))
        if -2 * np.log1p(-_uniform(second)) > beyond * beyond:
            return state, _TAIL + beyond


@exact_kernel
def _fill(words: Array, widths: Array, cores: Array, heights: Array, out: Array) -> None:
    """Marsaglia and Tsang's (2000) ziggurat. A word's lowest 8 bits pick a layer, the next a sign, and 52 more a place."""
    state, one, i, count = (words[0], words[1], words[2], words[3]), Word(1), Word(0), Word(len(out))
    layer = place = Word(0)
    while True:
        while i < count:  # nearly all draws lie in a layer's core, and this loop calls nothing
            state, word = _next(state)
            layer, place = word & Word(255), word >> Word(9) & Word(2**52 - 1)
            out[i] = np.int64(place) * widths[word & Word(511)]
            if place >= cores[layer]:
                break
            i += one
        if i == count:
            break
        if layer == 0:
            state, far = _in_tail(state)
            out[i] = -far if place & Word(256) else far
            i += one
        else:
            state, word = _next(state)
            height = heights[layer] + (heights[layer - one] - heights[layer]) * _uniform(word)
            if height < np.exp(-0.5 * out[i] * out[i]):
                i += one
    words[0], words[1] = state[0], state[1]


def _draw(generator: np.random.Generator, size: Any, layers: tuple[Array, Array, Array]) -> Array:
    out, whole = np.empty(size), dict(generator.bit_generator.state)
    state = whole["state"]
    words = np.array([*divmod(state["state"], 2**64), *divmod(state["inc"], 2**64)], dtype=Word)
    _fill(words, *layers, out.reshape(-1))
    state["state"] = int(words[0]) * 2**64 + int(words[1])
    generator.bit_generator.state = whole
    return out


@cache
def _ziggurat() -> tuple[Array, Array, Array]:
    """NumPy's layers, which numba holds too: their widths with either sign, their cores and their heights."""
    layers = np.concatenate([wi_double, -wi_double]), ki_double, fi_double
    # NumPy does not promise to keep its stream. So many draws reach every layer, and the tail a dozen times.
    ours, theirs = _draw(np.random.default_rng(0), 50_000, layers), np.random.default_rng(0).standard_normal(50_000)
    if not np.allclose(ours, theirs, rtol=1e-13, atol=0):
        raise RuntimeError("this NumPy draws other normals than the compiled loop")
    return layers


def standard_normals(generator: np.random.Generator, size: Any) -> Array:
    """The generator must be on PCG64."""
    return _draw(generator, size, _ziggurat())

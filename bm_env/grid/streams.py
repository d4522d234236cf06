"""Random numbers inside kernels, from a counter: each market has its own stream, on any thread.

A stream is a 64-bit counter. Every draw returns the value and the advanced counter.
"""

import math

import numpy as np

from bm_env.core.kernel import inlined, kernel
from bm_env.core.units import Array

Stream = np.uint64

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_LAYERS = 1024


def _ziggurat() -> tuple[Array, Array]:
    """Edges and heights of equal-area layers under the normal density (Marsaglia and Tsang)."""

    def stack(tail: float) -> list[float]:
        area = tail * math.exp(-tail * tail / 2) + math.sqrt(math.pi / 2) * math.erfc(tail / math.sqrt(2))
        edges = [area * math.exp(tail * tail / 2), tail]
        while len(edges) <= _LAYERS and (height := area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2)) < 1:
            edges.append(math.sqrt(-2 * math.log(height)))
        return edges

    low, high = 3.0, 5.0
    while high - low > 1e-13:  # the tail at which the last layer just closes the top
        middle = (low + high) / 2
        low, high = (low, middle) if len(stack(middle)) > _LAYERS else (middle, high)
    edges = np.array([*stack(high)[:_LAYERS], 0.0])
    return edges, np.exp(-(edges**2) / 2)


_EDGE, _HEIGHT = _ziggurat()


@inlined
def _mix(bits: np.uint64) -> np.uint64:
    """SplitMix64's output function."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def open_stream(key: np.uint64, env: int, step: int) -> Stream:
    return _mix(_mix(key + _STRIDE * np.uint64(env)) + _STRIDE * np.uint64(step))


@inlined
def branch(stream: Stream, purpose: int) -> Stream:
    """Another stream, so that draws for one purpose do not shift those for the rest."""
    return _mix(stream - np.uint64(purpose))


@inlined
def uniform(stream: Stream) -> tuple[float, Stream]:
    """In (0, 1]."""
    stream += _STRIDE
    return (float(np.int64(_mix(stream) >> np.uint64(11))) + 1.0) * 2.0**-53, stream


@inlined
def normal(stream: Stream) -> tuple[float, Stream]:
    while True:
        stream += _STRIDE
        bits = _mix(stream)
        layer = bits & np.uint64(_LAYERS - 1)
        value = float(np.int64(bits) >> 11) * 2.0**-52 * _EDGE[layer]
        above = layer + np.uint64(1)
        if abs(value) < _EDGE[above]:
            return value, stream
        chance, stream = uniform(stream)
        if layer == 0:
            while True:
                other, stream = uniform(stream)
                beyond = -math.log(chance) / _EDGE[1]
                if -2 * math.log(other) > beyond * beyond:
                    return math.copysign(_EDGE[1] + beyond, value), stream
                chance, stream = uniform(stream)
        if _HEIGHT[layer] + chance * (_HEIGHT[above] - _HEIGHT[layer]) < math.exp(-value * value / 2):
            return value, stream

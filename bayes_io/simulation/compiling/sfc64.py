"""NumPy's SFC64 generator, stepped and reseeded from compiled code.

Its state is five 64-bit words: a, b, c, a counter, and a buffer for 32-bit variates.
"""

import ctypes
from typing import Any

import numba
import numpy as np

from bayes_io.simulation.streams import absorb

_absorb = numba.njit(absorb)


def refcounting(references: bool) -> dict[str, Any]:
    """Return Numba's private option that turns reference counting on or off, if it still exists."""
    options = getattr(getattr(_absorb, "targetdescr", None), "options", None)
    return {"_nrt": references} if hasattr(options, "_nrt") else {}


@numba.njit(nogil=True, cache=True, forceinline=True)
def step(a: Any, b: Any, c: Any, counter: Any) -> Any:
    """Return the next state. The output of the present one is a + b + counter."""
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    return (
        b ^ (b >> np.uint64(11)),
        c + (c << np.uint64(3)),
        turned + (a + b + counter),
        counter + np.uint64(1),
    )


@numba.njit(nogil=True, cache=True, forceinline=True, **refcounting(False))
def reseed(state: Any, words: Any, row: int, replication: int) -> None:
    """Seed the state in place for one run, exactly as NumPy's SFC64 would."""
    number = np.uint64(replication)
    a, b = _absorb(words[row, 0], number), _absorb(words[row, 1], number)
    c, counter = _absorb(words[row, 2], number), np.uint64(1)
    for _ in range(12):
        a, b, c, counter = step(a, b, c, counter)
    state[0], state[1], state[2], state[3], state[4] = a, b, c, counter, 0


def state_of(rng: np.random.Generator) -> Any:
    """Return a writable view of a generator's state."""
    address = rng.bit_generator.ctypes.state_address
    state = np.ctypeslib.as_array((ctypes.c_uint64 * 5).from_address(address))
    if not np.array_equal(state[:4], rng.bit_generator.state["state"]["state"]):
        raise RuntimeError("This NumPy stores SFC64 differently.")
    return state


@numba.njit(nogil=True, cache=True)
def draw_words(key: Any, chain: Any, draw: Any) -> Any:
    """Return what ``streams.draw_words`` does, given the seed's three words.

    This compiled copy is kept for speed. It is many times faster, and releases the GIL. The NumPy
    version would take about as long as the runs of a fast simulator, and stays so that other
    simulators need not import Numba.
    """
    words = np.empty((len(chain), 3), np.uint64)
    for row in range(len(chain)):
        for i in range(3):
            words[row, i] = _absorb(_absorb(key[i], np.uint64(chain[row])), np.uint64(draw[row]))
    return words

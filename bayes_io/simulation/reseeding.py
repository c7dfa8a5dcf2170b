"""Detect a simulator that sets a global generator to the same seed in every run.

Each run's global generators are seeded differently, so two runs that end in the same stream have
both reset it. Python's and NumPy's global generators are Mersenne Twisters, whose streams can be
read on from a state.
"""

import itertools
import random

import numpy as np

#: The length of a Mersenne Twister's state, which is also its position straight after seeding.
_WORDS = 624
#: Two runs are matched if they drew within this many numbers of each other.
_WINDOW = 400 * _WORDS

State = tuple[np.ndarray, int]


def global_states() -> dict[str, State]:
    """Return the state of each global generator that has been drawn from since it was seeded."""
    *key, position = random.getstate()[1]
    states = {"random": (np.array(key, np.uint32), position)}
    numpy = np.random.get_state(legacy=False)
    if numpy["bit_generator"] == "MT19937":
        states["np.random"] = numpy["state"]["key"], numpy["state"]["pos"]
    return {name: state for name, state in states.items() if state[1] != _WORDS}


def reset_generators_in(ends: list[dict[str, State]]) -> list[str]:
    """Name the generators in which two of these differently seeded runs ended in one stream."""
    found = []
    for name in "random", "np.random":
        states = [x[name] for x in ends if name in x]
        streams = [_stream(key) for key, _ in states] if len(states) > 1 else []
        if any(a[:4].tobytes() in b.tobytes() for a, b in itertools.permutations(streams, 2)):
            found.append(name)
    return found


def _stream(key: np.ndarray) -> np.ndarray:
    """Return the first outputs of each of the next states."""
    bits = np.random.MT19937(0)
    bits.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": _WORDS}}
    return bits.random_raw(_WINDOW).reshape(-1, _WORDS)[:, :4].ravel()

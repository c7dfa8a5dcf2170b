"""Speed and memory of the fully overlapping quantile interval: python benchmarks/batching.py"""

import time
import tracemalloc

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_io import batching

Q = 0.9


def seconds(function, *args, repeats=5):
    """The least CPU time of a few calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function(*args)
        times.append(time.process_time() - start)
    return min(times)


def fast(x):
    return batching.interval(x, batching.Quantile(Q), offset=1)


def sliding_numpy(x):
    """Only the batches' quantiles, a few hundred windows a call so that they stay in cache."""
    windows = sliding_window_view(x, len(x) // 5)
    return [np.quantile(part, Q, axis=1) for part in np.array_split(windows, 64)]


def peak_bytes(x):
    """Peak of NumPy's allocations. The compiled kernel's tree adds at most 8 bytes a point."""
    tracemalloc.start()
    fast(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    first = seconds(batching.critical_value, repeats=1)
    print(f"First critical value in one dimension: {first:.3f} s")

    x = np.random.default_rng(1).gamma(2, size=10**7)
    short, long = x[:20_000], x[: 10**6]
    fast(short)  # Compile.
    ours, peer = seconds(fast, short, repeats=20), seconds(sliding_numpy, short, repeats=3)
    print(
        f"{Q} quantile, n = 20,000: {1000 * ours:.1f} ms, "
        f"{peer / ours:.0f} times as fast as np.quantile over sliding windows"
    )
    small, large = seconds(fast, long), seconds(fast, x)
    print(f"n = 10^6 to 10^7: {small:.3f} s to {large:.3f} s, {large / small:.1f} times the time")
    small, large = peak_bytes(long) / len(long), peak_bytes(x) / len(x)
    print(f"n = 10^6 to 10^7: peak memory of {small:.1f} and {large:.1f} bytes a point")


if __name__ == "__main__":
    main()

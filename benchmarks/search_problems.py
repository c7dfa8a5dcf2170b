"""Synthetic decisions with a known optimum, for the benchmark and validation of ``optimize``.

Each simulator is vectorized and returns a ``cost``. The truth at any settings is the mean of
many runs with one fixed seed. The optimum is found from a good start by a thorough local search.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import optimize

TRUE_RUNS = 40_000


@dataclass(frozen=True, eq=False)
class Problem:
    simulator: Callable
    #: The means of the uncertain inputs, which are gamma with this shape.
    means: list
    shape: float
    over: dict
    start: list
    #: The upper bound on the expected ``risk``, if the simulator returns one.
    limit: float | None = None
    known: dict = field(default_factory=dict)

    @cached_property
    def draws(self):
        size = 4, 1000, len(self.means)
        return np.random.default_rng(0).gamma(self.shape, np.divide(self.means, self.shape), size)

    def run(self, x, seed, values):
        """Return the mean cost and, if there is a limit, the mean risk."""
        settings = dict(zip(self.over, values, strict=True))
        outputs = self.simulator(np.random.default_rng(seed), x, **settings)
        return np.array([np.mean(output) for output in outputs.values()])

    def truth(self, values):
        if (key := tuple(values)) not in self.known:
            x = np.resize(self.draws, (TRUE_RUNS, len(self.means)))
            self.known[key] = self.run(x, 12345, key)
        return self.known[key]

    def is_feasible(self, values):
        return self.limit is None or self.truth(values)[1] <= self.limit * (1 + 1e-6)

    @cached_property
    def optimum(self):
        """The least true cost. Real settings are polished after each move of the others."""
        real = [i for i, x in enumerate(self.over.values()) if isinstance(x, tuple)]
        best = self._polished(list(self.start), real)
        while True:
            tried = [self._polished(x, real) for x in self._neighbours(best, real)]
            better = min([best, *filter(self.is_feasible, tried)], key=lambda x: self.truth(x)[0])
            if better is best:
                return self.truth(best)[0]
            best = better

    def _neighbours(self, values, real):
        """Change one or two of the settings that are not real."""
        moves = [
            (i, new)
            for i, levels in enumerate(self.over.values())
            if i not in real
            for new in levels
            if new != values[i] and (isinstance(new, str) or abs(new - values[i]) <= 1)
        ]
        pairs = [] if real else itertools.combinations(moves, 2)
        for changes in [*([move] for move in moves), *pairs]:
            yield [dict(changes).get(i, x) for i, x in enumerate(values)]

    def _polished(self, values, real):
        def placed(x):
            x = low + x * (high - low)
            return [dict(zip(real, x, strict=True)).get(i, old) for i, old in enumerate(values)]

        if not real:
            return values
        low, high = np.transpose([list(self.over.values())[i] for i in real])
        limits = optimize.NonlinearConstraint(
            lambda x: self.truth(placed(x))[-1], -np.inf, self.limit or np.inf
        )
        found = optimize.minimize(
            lambda x: self.truth(placed(x))[0],
            ([values[i] for i in real] - low) / (high - low),
            method="COBYQA",
            bounds=[(0, 1)] * len(real),
            constraints=[limits] if self.limit else (),
            options={"initial_tr_radius": 0.05, "final_tr_radius": 3e-4, "maxfev": 40 * len(real)},
        )
        return placed(found.x)

    def gap(self, values):
        """The excess cost in percent. A broken limit adds the percentage of its excess."""
        cost, risk = self.truth(values)[[0, -1]]
        broken = max(risk / self.limit - 1, 0) if self.limit else 0
        return 100 * (abs(cost - self.optimum) / abs(self.optimum) + broken)


def each(prefix, count, values):
    return {f"{prefix}{i}": values for i in range(count)}


def listed(settings):
    return np.array(list(settings.values()))


def newsvendor(rng, x, **stocks):
    stock = listed(stocks)
    return {
        "cost": np.sum(stock * [2, 3, 1] - np.minimum(rng.poisson(x), stock) * [5, 5, 4], axis=1)
    }


def reorder_policy(rng, x, point, quantity):
    """Forty days of lost sales, with a lead time of two days."""
    stock, cost, coming = np.full(len(x), 40.0), 0, [0, 0]
    for _ in range(40):
        stock += coming.pop(0)
        demand = rng.gamma(3, x[:, 0] / 3)
        cost += 6 * np.maximum(demand - stock, 0)
        stock = np.maximum(stock - demand, 0)
        coming.append(quantity * (stock + coming[0] < point))
        cost += 0.2 * stock + 30 * (coming[-1] > 0)
    return {"cost": cost / 40}


def activity_network(rng, x, **means):
    mean = listed(means)
    a, b, c, d, e, f, g, h = (rng.exponential(x) * mean).T
    finish = np.maximum(np.maximum(a + c, b + d) + g, np.maximum(b + e, a + f) + h)
    return {"cost": finish + np.sum([1, 2, 1, 0.5, 3, 1, 2, 1] / mean)}


def backlog(rng, x, staff):
    """The calls left waiting over six periods. Each shift covers two."""
    on_duty, waiting, total = np.convolve(staff, [1, 1]), 0, 0
    for calls, heads in zip(rng.poisson(x).T, on_duty, strict=True):
        waiting = np.maximum(waiting + calls - 5 * heads, 0)
        total = total + waiting
    return total


def roster(rng, x, **staff):
    return {"cost": 10 * sum(staff.values()) + 2 * backlog(rng, x, listed(staff))}


def beds(rng, x, **wards):
    patients = rng.poisson(x)
    turned_away = np.maximum(patients - listed(wards), 0).sum(axis=1)
    return {"cost": np.full(len(x), listed(wards) @ [3.0, 2.0, 4.0]), "risk": turned_away}


def pricing(rng, x, price, advertising, channel):
    """Its noise is not shared between settings, as the Poisson sampler's rejections differ."""
    reach, fee = {"shop": (1.0, 0.0), "web": (1.25, 1.0), "agent": (1.4, 3.0)}[channel]
    sold = rng.poisson(reach * x[:, 0] * np.exp(-x[:, 1] * price) * (1 + advertising) ** 0.2)
    return {"cost": advertising - (price - 5 - fee) * sold}


def service_rates(rng, x, **rates):
    """Thirty customers through three stations in series."""
    arrive, free, total = 0, np.zeros((3, len(x))), 0
    for _ in range(30):
        now = arrive = arrive + rng.exponential(1 / x[:, 0])
        for i, rate in enumerate(rates.values()):
            now = free[i] = np.maximum(now, free[i]) + rng.exponential(1 / rate, len(x))
        total = total + now - arrive
    return {"cost": np.full(len(x), listed(rates) @ [1.0, 2.0, 4.0]), "risk": total / 30}


def maintenance(rng, x, age, spares, part):
    """A year of four machines, whose parts are replaced on failure or at an age."""
    price, scale = {"plain": (4, 1.0), "coated": (5, 1.45), "premium": (9, 1.9)}[part]
    lives = scale * x[:, 0, None, None] * rng.weibull(3, (len(x), 4, 24))
    within = np.minimum(lives, age).cumsum(axis=2) < 12
    failures = np.sum(within & (lives < age), axis=(1, 2))
    waits = np.maximum(failures - spares, 0)
    return {"cost": price * within.sum(axis=(1, 2)) + 10 * failures + 25 * waits + 6 * spares}


def deliveries(rng, x, vehicles, interval, kind, overflow):
    """Ten dispatches. Parcels that do not fit go by courier, or wait for the next dispatch."""
    room, hire, trip = {"bike": (8, 2, 5), "van": (30, 4, 12), "lorry": (90, 7, 16)}[kind]
    waiting, cost = 0, 0
    for _ in range(10):
        new = rng.poisson(x[:, 0] * interval)
        sent = np.minimum(waiting + new, room * vehicles)
        left = waiting + new - sent
        cost = cost + trip * np.ceil(sent / room) + 0.4 * interval * (new / 2 + waiting)
        cost, waiting = (cost + 2.5 * left, 0) if overflow == "courier" else (cost, left)
    return {"cost": (cost + 2.5 * waiting) / (10 * interval) + hire * vehicles}


TUNING = {
    "Newsvendor": Problem(newsvendor, [20, 35, 12], 30, each("stock", 3, range(61)), [21, 33, 15]),
    "Reorder policy": Problem(
        reorder_policy, [10], 40, {"point": (0, 100), "quantity": (5, 150)}, [30, 55]
    ),
    "Activity network": Problem(
        activity_network, [1] * 8, 40, each("mean", 8, (0.2, 6)), [1.5] * 8
    ),
    "Roster": Problem(
        roster, [20, 45, 60, 50, 40, 15], 50, each("shift", 5, range(16)), [4, 6, 7, 4, 4]
    ),
    "Beds": Problem(beds, [18, 30, 9], 60, each("ward", 3, range(5, 51)), [23, 38, 11], 2.0),
    "Pricing": Problem(
        pricing,
        [200, 0.1],
        100,
        {"price": (6, 40), "advertising": (0, 600), "channel": ["shop", "web", "agent"]},
        [16, 200, "web"],
    ),
    "Service rates": Problem(service_rates, [1], 60, each("rate", 3, (0.8, 6)), [3, 2.4, 2], 2.5),
    "Maintenance": Problem(
        maintenance,
        [4],
        80,
        {"age": (0.5, 12), "spares": range(25), "part": ["plain", "coated", "premium"]},
        [2.7, 2, "coated"],
    ),
    "Deliveries": Problem(
        deliveries,
        [40],
        60,
        {
            "vehicles": range(1, 16),
            "interval": (0.2, 6),
            "kind": ["bike", "van", "lorry"],
            "overflow": ["courier", "wait"],
        },
        [1, 0.65, "van", "wait"],
    ),
}


# The problems below were written after the search was fixed. Never tune to them.


def advertising(rng, x, **spend):
    """Twelve channels with diminishing returns, each with an uncertain and a noisy response."""
    money = listed(spend)
    sales = np.sum(x * rng.lognormal(-0.045, 0.3, x.shape) * np.log1p(money / 5), axis=1)
    return {"cost": money.sum() + 0.002 * money.sum() ** 2 - sales}


def microgrid(rng, x, solar, wind, battery, engines):
    """Two weeks of daily supply and demand. The risk is the energy that is not served."""
    stored, short, fuel = np.zeros((3, len(x)))
    for _ in range(14):
        sun, breeze, need = rng.gamma([4, 1.5, 30], x / [4, 1.5, 30]).T
        balance = stored + solar * sun + wind * breeze - need
        burnt = np.clip(-balance, 0, 10 * engines)
        fuel, short = fuel + burnt, short + np.maximum(-balance - burnt, 0)
        stored = np.clip(balance, 0, battery)
    return {"cost": 8 * solar + 7 * wind + 1.5 * battery + 60 * engines + fuel, "risk": short}


def packing(rng, x, speed, crew, machine):
    """A shift on a packing line, which jams more at speed. The crew clears the jams."""
    rent, easy = {"manual": (60, 4.0), "belt": (110, 7.0), "robot": (260, 11.0)}[machine]
    jams = rng.poisson(x[:, 0] * (speed / easy) ** 3)
    running = np.maximum(8 - rng.gamma(jams + 1e-9, 0.5 / crew), 0)
    return {"cost": rent + 25 * crew + 12 * jams + 9 * np.maximum(x[:, 1] - speed * running, 0)}


def spares(rng, x, **stocks):
    """Six parts. The system waits for the slowest of those that have run out."""
    short = np.maximum(rng.poisson(x) - listed(stocks), 0)
    delay = np.max(short * rng.gamma(4, 0.25, x.shape), axis=1)
    return {"cost": listed(stocks) @ [4, 1, 2, 6, 1.5, 3] + 25 * delay}


def reservoir(rng, x, capacity, release, reserve):
    """Two years of months. Releases are halved below a reserve. The risk is the unmet demand."""
    level, unmet = np.full(len(x), capacity / 2), 0
    for month in range(24):
        level = level + rng.gamma(2, x[:, 0] * (1 + 0.7 * np.sin(month * np.pi / 6)) / 2)
        given = np.minimum(level, release * np.where(level < reserve * capacity, 0.5, 1))
        level, unmet = (
            np.minimum(level - given, capacity),
            unmet + np.maximum(x[:, 1] - given, 0) ** 2,
        )
    return {"cost": np.full(len(x), 50 + capacity + 3 * release), "risk": unmet / 24}


UNTUNED = {
    "Packing": Problem(
        packing,
        [2, 70],
        60,
        {"speed": (2, 20), "crew": range(1, 9), "machine": ["manual", "belt", "robot"]},
        [9.5, 2, "belt"],
    ),
    "Spares": Problem(
        spares, [3, 8, 5, 2, 12, 6], 20, each("part", 6, range(26)), [4, 14, 8, 3, 18, 9]
    ),
    "Reservoir": Problem(
        reservoir,
        [10, 8],
        150,
        {"capacity": (5, 200), "release": (4, 20), "reserve": (0, 0.8)},
        [45, 8.5, 0.1],
        2.0,
    ),
    "Advertising": Problem(
        advertising, list(np.linspace(15, 70, 12)), 25, each("spend", 12, (0, 80)), [15] * 12
    ),
    "Microgrid": Problem(
        microgrid,
        [1, 1, 100],
        100,
        {"solar": (0, 200), "wind": (0, 200), "battery": (0, 300), "engines": range(9)},
        [50, 50, 60, 4],
        10.0,
    ),
}

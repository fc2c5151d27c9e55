"""A meshed network with wind, large enough for most of its variables to be states."""

import numpy as np

from benchmarks.wind_network import WindNetwork


def mesh(seed=0, side=6, farms=3, rating=45.0):
    """A square grid of buses, with five units."""
    rng, buses = np.random.default_rng(seed), np.arange(side * side).reshape(side, side)
    start = np.append(buses[:, :-1], buses[:-1])
    end = np.append(buses[:, 1:], buses[1:])
    places = rng.choice(side * side, 5 + farms, replace=False)
    return WindNetwork(
        load=rng.uniform(4, 12, side * side),
        start=start,
        end=end,
        susceptance=10 ** rng.uniform(0, 2, len(start)) ** 0.5,
        rating=np.full(len(start), rating),
        unit_bus=places[:5],
        capacity=np.full(5, 130.0),
        price=np.array([10, 18, 25, 33, 45.0]),
        farm_bus=places[5:],
        forecast=30 / farms,
        errors=rng.normal(0.2, 6 / farms, (400, farms)) + rng.normal(0, 1, (400, 1)),
    )

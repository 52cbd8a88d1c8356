"""Plan a layer's start and speeds with SciPy's SLSQP.

Reads one JSON object on stdin. Writes the best time of three runs in ms, and the mean squared error.
SLSQP gets every help: exact derivatives, scaled unknowns, and linear limits on the squares of the speeds.
"""

import json
import sys
import time
from typing import Any

import numpy as np
from scipy import optimize

Array = np.typing.NDArray[np.float64]
ROUNDS = 3


def solve(problem: dict[str, Any]) -> float:
    """The unknowns are the start, and the square of each spot's speed over the fastest."""
    distance, now, asymptote, rate = np.array(problem["spots"]).T
    count, lengths = len(distance), np.diff(distance)
    slowest, fastest = problem["speed_mm_s"]
    low, high = problem["window_c"]
    ends = np.eye(count - 1, count) + np.eye(count - 1, count, 1)

    def landing(x: Array) -> Array:
        speeds = fastest * np.sqrt(x[1:])
        arrival = x[0] + np.append(0.0, np.cumsum(2 * lengths / (speeds[:-1] + speeds[1:])))
        return np.asarray(asymptote + (now - asymptote) * np.exp(-rate * arrival))

    def jacobian(x: Array) -> Array:
        speeds = fastest * np.sqrt(x[1:])
        legs = -(lengths / (speeds[:-1] + speeds[1:]) ** 2)[:, None] * ends * fastest**2 / speeds
        arrival = np.hstack([np.ones((count, 1)), np.vstack([np.zeros(count), np.cumsum(legs, axis=0)])])
        return np.asarray((-rate * (landing(x) - asymptote))[:, None] * arrival)

    def cost(x: Array) -> float:
        return float(np.mean((landing(x) - problem["best_c"]) ** 2))

    def gradient(x: Array) -> Array:
        return np.asarray(2 * (landing(x) - problem["best_c"]) @ jacobian(x) / count)

    change = np.diff(np.eye(count + 1)[1:], axis=0)
    most = 2 * problem["acceleration_mm_s2"] * lengths / fastest**2
    even = np.full(count, ((slowest + fastest) / 2 / fastest) ** 2)
    result = optimize.minimize(
        cost,
        min((np.append(start, even) for start in np.linspace(0, problem["latest_s"], 91)), key=cost),
        jac=gradient,
        method="SLSQP",
        bounds=[(0, problem["latest_s"])] + [((slowest / fastest) ** 2, 1)] * count,
        constraints=[
            optimize.LinearConstraint(change, -most, most),
            optimize.NonlinearConstraint(landing, low, high, jac=jacobian),
        ],
        options={"maxiter": 1000},
    )
    if not result.success:
        sys.exit(f"SLSQP failed: {result.message}")
    return float(result.fun)


def main() -> None:
    problem = json.load(sys.stdin)
    runs = []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        cost = solve(problem)
        runs.append((1e3 * (time.perf_counter() - began), cost))
    print(*min(runs))


if __name__ == "__main__":
    main()

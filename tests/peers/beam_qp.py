"""The power-field problem as a sparse QP, assembled from the material's numbers, for a general solver.

Usage: beam_qp.py clarabel|osqp|piqp tight|loose LIMIT_S < problem.json

Prints `solved`, `infeasible` or `failed`, the solver's seconds without the assembly, and the variance and
the worst excess over a bound of its field, simulated again. SIGPROF ends it after LIMIT_S of processor time.
"""

import json
import math
import signal
import sys
import time
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
import osqp
import piqp
from numpy.typing import NDArray
from scipy import sparse

Vector = NDArray[np.float64]
UNIT_K = 1000.0


@dataclass
class Qp:
    """Least x'Px/2 with Ax = b, low <= Gx <= high and lower <= x <= upper."""

    p: Any
    a: Any
    b: Vector
    g: Any
    low: Vector
    high: Vector
    lower: Vector
    upper: Vector


class Exposure:
    """Voxels go by depth, then row, then column. Temperatures are above the plate, in UNIT_K."""

    def __init__(self, case: dict[str, Any]) -> None:
        columns, rows, depth = case["size"]
        self.top, self.voxels, self.steps = columns * rows, columns * rows * depth, int(case["steps"])
        self.step_s = float(case["step_s"])
        side_m = case["voxel_m"]
        capacity = case["heat_j_m3_k"] * side_m**3
        conductivity = np.array(case["conductivity_w_m_k"])
        index = np.arange(self.voxels).reshape(depth, rows, columns)
        flow = sparse.lil_matrix((self.voxels, self.voxels))
        for axis in range(3):
            planes = np.moveaxis(index, axis, 0)
            for i, j in zip(planes[:-1].ravel(), planes[1:].ravel(), strict=True):
                face = 2 * side_m / (1 / conductivity[i] + 1 / conductivity[j])
                for here, there in ((i, j), (j, i)):
                    flow[here, here] -= face
                    flow[here, there] += face
            for plane in [planes[-1]] if axis == 0 else [planes[0], planes[-1]]:
                for i in plane.ravel():
                    flow[i, i] -= conductivity[i] * side_m
        air = case["convection_w_m2_k"] * side_m**2 / capacity
        self.parts = math.ceil(self.step_s * (6 * conductivity.max() * side_m / capacity + air))
        part_s = self.step_s / self.parts
        self.surface = sparse.eye(self.voxels, self.top, format="csr")
        rates = flow.tocsr() / capacity - air * self.surface @ self.surface.T
        self.conduct = sparse.eye(self.voxels) + part_s * rates
        self.ambient = self.surface @ np.full(self.top, part_s * air * case["ambient_k"] / UNIT_K)
        self.start = np.array(case["start_k"]) / UNIT_K
        self.total = np.array(case["heating_k_s"]) * self.step_s / UNIT_K
        self.melt = np.flatnonzero(case["melt"])
        cap = (case["cap_k"] or math.inf) / UNIT_K
        self.ceiling = np.full(self.voxels, min(cap, case["solidus_k"] / UNIT_K))
        self.ceiling[np.flatnonzero(case["free"])] = cap
        self.liquidus = case["liquidus_k"] / UNIT_K

    def qp(self) -> Qp:
        """The inputs, the state after every part of a step, and a free level for each step.

        The mean square about a level is least at the mean, where it is the variance, and it stays sparse.
        """
        steps, times, count = self.steps, self.steps * self.parts, len(self.melt)
        inputs, states = steps * self.top, times * self.voxels
        held = sparse.kron(sparse.eye(steps), np.full((self.parts, 1), 1 / self.parts))
        chain = sparse.eye(states) - sparse.kron(sparse.eye(times, k=-1), self.conduct, format="csr")
        heat = -sparse.kron(held, self.surface, format="csr")
        a = sparse.hstack([heat, chain, sparse.csr_matrix((states, steps))])
        b = np.tile(self.ambient, times)
        b[: self.voxels] += self.conduct @ self.start
        ends = inputs + (np.arange(1, steps + 1) * self.parts - 1)[:, None] * self.voxels
        pick = sparse.eye(inputs + states + steps, format="csr")
        levels = inputs + states + np.repeat(np.arange(steps), count)
        deviation = pick[(ends + self.melt).ravel()] - pick[levels]
        p = 2 * self.step_s * UNIT_K**2 / count * deviation.T @ deviation
        g = sparse.kron(sparse.eye(steps), np.ones((1, self.top))) @ pick[:inputs]
        lower, upper = np.full(pick.shape[0], -np.inf), np.full(pick.shape[0], np.inf)
        lower[:inputs] = 0
        lower[ends[-1] + self.melt] = self.liquidus
        upper[ends + np.arange(self.voxels)] = self.ceiling
        low, high = np.full(steps, self.total[0]), np.full(steps, self.total[1])
        if self.total[0] == self.total[1]:
            a, b, g, low, high = sparse.vstack([a, g]), np.r_[b, low], pick[:0], low[:0], high[:0]
        p, a, g = (sparse.csc_matrix(matrix) for matrix in (sparse.triu(p), a, g))
        for matrix in (p, a, g):
            matrix.eliminate_zeros()
        return Qp(p, a, b, g, low, high, lower, upper)

    def judge(self, x: Vector) -> tuple[float, float]:
        state, variance, excess = self.start, 0.0, -math.inf
        for heat in x[: self.steps * self.top].reshape(self.steps, self.top):
            for _ in range(self.parts):
                state = self.conduct @ state + self.surface @ heat / self.parts + self.ambient
            variance += self.step_s * state[self.melt].var()
            excess = max(excess, (state - self.ceiling).max())
        return variance * UNIT_K**2, max(excess, self.liquidus - state[self.melt].min()) * UNIT_K


def rows(qp: Qp) -> tuple[Any, Vector, Vector]:
    """All the inequalities as rows with two sides."""
    bounded = np.isfinite(qp.lower) | np.isfinite(qp.upper)
    matrix = sparse.vstack([qp.g, sparse.eye(len(bounded), format="csr")[bounded]], format="csr")
    return matrix, np.r_[qp.low, qp.lower[bounded]], np.r_[qp.high, qp.upper[bounded]]


def by_clarabel(qp: Qp, gap: float, residual: float) -> tuple[str, Vector]:
    g, low, high = rows(qp)
    below, above = np.isfinite(low), np.isfinite(high)
    a, b = sparse.vstack([qp.a, -g[below], g[above]], format="csc"), np.r_[qp.b, -low[below], high[above]]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_rel, settings.tol_gap_abs, settings.tol_feas = gap, 10 * gap, residual
    cones = [clarabel.ZeroConeT(len(qp.b)), clarabel.NonnegativeConeT(len(b) - len(qp.b))]
    answer = clarabel.DefaultSolver(qp.p, np.zeros(len(qp.lower)), a, b, cones, settings).solve()
    return str(answer.status), np.array(answer.x)


def by_osqp(qp: Qp, _gap: float, residual: float) -> tuple[str, Vector]:
    g, low, high = rows(qp)
    a, solver = sparse.vstack([qp.a, g], format="csc"), osqp.OSQP()
    settings = {"verbose": False, "eps_abs": residual, "eps_rel": residual, "max_iter": 10**8}
    solver.setup(qp.p, np.zeros(len(qp.lower)), a, np.r_[qp.b, low], np.r_[qp.b, high], **settings)
    answer = solver.solve(raise_error=False)
    return str(answer.info.status), np.array(answer.x, dtype=np.float64)


def by_piqp(qp: Qp, gap: float, residual: float) -> tuple[str, Vector]:
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = residual
    solver.settings.eps_duality_gap_rel, solver.settings.eps_duality_gap_abs = gap, 10 * gap
    solver.setup(qp.p, np.zeros(len(qp.lower)), qp.a, qp.b, qp.g, qp.low, qp.high, qp.lower, qp.upper)
    return str(solver.solve()), np.array(solver.result.x)


def main() -> None:
    peer, accuracy, limit_s = sys.argv[1:]
    exposure = Exposure(json.load(sys.stdin))
    qp = exposure.qp()
    # Loose is what our own solver is asked for: a gap of 0.3 %, and bounds kept to about 0.1 K.
    gap, residual = {"tight": (1e-6, 1e-7), "loose": (3e-3, 3e-5)}[accuracy]
    signal.setitimer(signal.ITIMER_PROF, float(limit_s))
    began = time.process_time()
    status, x = {"clarabel": by_clarabel, "osqp": by_osqp, "piqp": by_piqp}[peer](qp, gap, residual)
    seconds = time.process_time() - began
    if "solved" in status.lower():
        print("solved", seconds, *exposure.judge(x))
    else:
        print("infeasible" if "infeasible" in status.lower() else "failed", seconds, "nan nan")


if __name__ == "__main__":
    main()

"""Solve a run of MPC steps with OSQP, from the model and each step's state.

Reads one JSON object on stdin. Writes, for each tolerance in it, OSQP's plans and its own times.
The forecast is built here from a matrix exponential, so agreement checks the controller's forecast too.
"""

import json
import sys
from typing import Any

import numpy as np
import osqp
from scipy import linalg, sparse

Array = np.typing.NDArray[np.float64]
LIMIT_WEIGHT = 100.0


def forecast(run: dict[str, Any]) -> tuple[Array, Array]:
    """The errors over the horizon, as maps from the state (e, w, d) and from the plan."""
    gains = np.array(run["gains"])
    outputs, heaters = gains.shape
    size = 2 * outputs + heaters
    glow = slice(outputs, outputs + heaters)
    rates = np.zeros((size + heaters, size + heaters))
    rates[:outputs, :size] = np.hstack([-np.diag(run["loss_per_s"]), gains, np.eye(outputs)])
    rates[glow, glow] = -np.eye(heaters) / run["lag_s"]
    rates[glow, size:] = np.eye(heaters) / run["lag_s"]
    passage = linalg.expm(rates * run["step_s"])[:size]
    state = np.eye(size, size + heaters * run["moves"])
    rows = []
    for step in range(run["horizon"]):
        drive = np.eye(heaters, state.shape[1], size + heaters * min(step, run["moves"] - 1))
        state = passage @ np.vstack([state, drive])
        rows.append(state[:outputs])
    errors = np.vstack(rows)
    return errors[:, :size], errors[:, size:]


def solve(run: dict[str, Any], tolerance: float) -> dict[str, Any]:
    """One solver for the whole run, so that each step starts from the last answer."""
    from_state, from_plan = forecast(run)
    points, unknowns = from_plan.shape
    heaters = unknowns // run["moves"]
    change = np.eye(unknowns) - np.eye(unknowns, k=-heaters)
    weighted = from_plan.T * np.tile(run["output_weights"], run["horizon"])
    hessian = weighted @ from_plan + run["move_weight"] * change.T @ change
    hessian += run["drive_weight"] * np.eye(unknowns)
    # Each forecast temperature gets a slack, unless the run has no temperature limits.
    slacks = points if run["limit_k"] else 0
    low_k, high_k = run["limit_k"] or (0.0, 0.0)
    hessian = linalg.block_diag(hessian, LIMIT_WEIGHT * max(run["output_weights"]) * np.eye(slacks))
    rows = np.vstack([np.eye(unknowns, unknowns + slacks), np.hstack([from_plan[:slacks], -np.eye(slacks)])])
    solver = osqp.OSQP()
    plans, times_s, unsolved = [], [], 0
    for index, step in enumerate(run["steps"]):
        unforced = from_state @ np.array(step["errors_k"] + step["glow_v"] + step["disturbances_k_per_s"])
        linear = weighted @ unforced - run["drive_weight"] * np.tile(step["steady_v"], run["moves"])
        linear[:heaters] -= run["move_weight"] * np.array(step["previous_v"])
        limits = np.tile(step["limits_v"], (run["moves"], 1))
        vectors = {
            "q": np.concatenate([linear, np.zeros(slacks)]),
            "l": np.concatenate([limits[:, 0], low_k - unforced[:slacks]]),
            "u": np.concatenate([limits[:, 1], high_k - unforced[:slacks]]),
        }
        if index == 0:
            matrices = {"P": sparse.csc_matrix(np.triu(hessian)), "A": sparse.csc_matrix(rows)}
            solver.setup(
                **matrices, **vectors, eps_abs=tolerance, eps_rel=tolerance, max_iter=100_000, verbose=False
            )
        else:
            solver.update(**vectors)
        result = solver.solve(raise_error=False)
        unsolved += result.info.status != "solved"
        plans.append(result.x[:unknowns].tolist())
        times_s.append(result.info.solve_time)
    return {"plans_v": plans, "times_s": times_s, "unsolved": unsolved}


if __name__ == "__main__":
    given = json.load(sys.stdin)
    json.dump([solve(given, tolerance) for tolerance in given["tolerances"]], sys.stdout)

"""The most that any correction within the speed bounds can do for a right angle: `bounded_corner.py SPEED`.

The bead's width is its flow over the head's speed, and may nowhere be under 0.9. Prints the share of the
excess that the best such correction removes, which is negative if it must add to it.
"""

import math
import sys

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.signal import lfilter

ACCELERATION_MM_S2, DEVIATION_MM, LAG_S, STEP_S = 500.0, 0.05, 0.0873, 0.002
FILAMENT_PER_MM = 0.2 / (math.pi * 1.75**2 / 4)
MOST_ADDED_MM_S, MOST_TAKEN_MM_S = 2.0, 4.0


def fall(speed_mm_s: float) -> float:
    sine = math.sqrt(0.5)
    corner_mm_s = math.sqrt(ACCELERATION_MM_S2 * DEVIATION_MM * sine / (1 - sine))
    times_s = np.arange(-0.8, 0.8, STEP_S)
    head = np.minimum(speed_mm_s, corner_mm_s + ACCELERATION_MM_S2 * np.abs(times_s))
    kept, count = math.exp(-STEP_S / LAG_S), len(head)
    over = speed_mm_s + lfilter([1 - kept], [1, -kept], head - speed_mm_s) - head
    # The unknowns are the change in the flow, and then the excess, both in millimetres of bead a second.
    same = sparse.eye(count)
    fed = FILAMENT_PER_MM * (same - kept * sparse.eye(count, k=-1)) / (1 - kept)
    best = linprog(
        np.repeat([0.0, 1.0], count),
        A_ub=sparse.bmat([[fed, None], [-fed, None], [same, -same]]),
        b_ub=np.concatenate([np.repeat([MOST_ADDED_MM_S, MOST_TAKEN_MM_S], count), -over]),
        bounds=[(least, None) for least in -0.1 * head - over] + [(0, None)] * count,
    )
    return float(1 - best.fun / over.clip(min=0).sum())


if __name__ == "__main__":
    print(fall(float(sys.argv[1])))

"""The compiled time step: Hairer and Wanner's L-stable SDIRK method of order 4.

Each of its five stages solves (1 − γhA)y = r, with A the tridiagonal generator at that stage's φ. A sweep
through such a system waits for the previous state at every state, so two sweeps run at once, from both ends
to the middle, and the five stages are factorised side by side.
"""

import math

import numpy as np

from .._checks import Floats
from .._jit import jit

_TABLEAU = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
STAGE_TIMES, STAGE_WEIGHTS = _TABLEAU.sum(axis=1), _TABLEAU[-1]
# A stage's right-hand side, as a mix of the step's first value and the four earlier stages. Written so,
# the method never multiplies by A, which would subtract large rates from each other.
_EARLIER = np.tril(-np.linalg.inv(_TABLEAU) / 4, -1)[:, :4]
_MIX = np.column_stack([1 - _EARLIER.sum(axis=1), _EARLIER])
# Added to every state, since arithmetic on numbers near underflow is many times slower.
TRACE = 1e-280


@jit
def take_steps(
    x: Floats, rates: Floats, scale: Floats, h: Floats, phi: Floats, weights: Floats, work: Floats
) -> tuple[float, float, float, float]:
    """Advance the survivors' distribution p = scale[0]·x in place, and keep it normalised.

    The number of states is odd. `rates` has the rows up, up gain, down and down gain, and `scale` the rows
    w[i], w[i − 1]/w[i] and w[i + 1]/w[i]. Step k has the length h[k], and φ = phi[k, j] at stage j. `work`
    has 15 rows of zeros; the last receives the sum over all stages of weights[k, j]·survival·x.

    Returns ln(survival), the probability absorbed over w[-1], and the largest x at the two ends.
    """
    # Unsigned indices spare numba's test for negative ones, which is a large part of a sweep.
    one, size = np.uint64(1), np.uint64(len(x))
    last, middle = size - one, size >> one
    up, up_gain, down, down_gain = rates[0], rates[1], rates[2], rates[3]
    w, w_below, w_above = scale[0], scale[1], scale[2]
    y1, y2, y3, y4, y5 = work[0], work[1], work[2], work[3], work[4]
    from_below, from_above, z, total = work[10], work[11], work[12], work[14]
    low, high = work[13], np.empty(5)
    log_kept, kept, lost, first_peak, last_peak = 0.0, 1.0, 0.0, 0.0, 0.0
    for k in range(len(h)):
        a = h[k] / 4
        steady = phi[k, 0] == phi[k, 4] and phi[k, 1] == phi[k, 4] and phi[k, 3] == phi[k, 4]
        if not (steady and k > 0 and h[k] == h[k - 1] and phi[k, 0] == phi[k - 1, 0] == phi[k - 1, 4]):
            # Each pivot is built from what its column leaks, with no subtraction (Grassmann, Taksar and
            # Heyman's idea), so it stays accurate however long the step.
            stages = np.uint64(1 if steady else 5)
            for j in range(5):
                low[j] = high[j] = 1.0
            for i in range(middle):
                m = last - i
                u, ug, d, dg = a * up[i], a * up_gain[i], a * down[i], a * down_gain[i]
                um, ugm, dm, dgm = a * up[m], a * up_gain[m], a * down[m], a * down_gain[m]
                for s in range(stages):
                    f = phi[k, s]
                    leak, leak_m = 1 + (d + f * dg) * low[s], 1 + (um + f * ugm) * high[s]
                    inverse, inverse_m = 1 / (leak + (u + f * ug)), 1 / (leak_m + (dm + f * dgm))
                    low[s], high[s] = leak * inverse, leak_m * inverse_m
                    work[s + np.uint64(5), i], work[s + np.uint64(5), m] = inverse, inverse_m
            for s in range(stages):
                u, d = up[middle] + phi[k, s] * up_gain[middle], down[middle] + phi[k, s] * down_gain[middle]
                work[s + np.uint64(5), middle] = 1 / (1 + a * (d * low[s] + u * high[s]))

        absorbed = 0.0
        for j in range(5):
            f, y, inverses = phi[k, j], work[j], work[5 if steady else 5 + j]
            if j == 0 or not steady:
                for i in range(last):
                    m = i + one
                    from_below[m] = a * (up[i] + f * up_gain[i]) * w_below[m] * inverses[m]
                for i in range(last):
                    m = i + one
                    from_above[i] = a * (down[m] + f * down_gain[m]) * w_above[i] * inverses[i]
            c0, c1, c2, c3, c4 = _MIX[j, 0], _MIX[j, 1], _MIX[j, 2], _MIX[j, 3], _MIX[j, 4]
            for i in range(size):
                z[i] = (c0 * x[i] + c1 * y1[i] + c2 * y2[i] + c3 * y3[i] + c4 * y4[i] + TRACE) * inverses[i]
            left = right = 0.0
            for i in range(middle):
                m = last - i
                left, right = z[i] + from_below[i] * left, z[m] + from_above[m] * right
                y[i], y[m] = left, right
            left = right = y[middle] = z[middle] + from_below[middle] * left + from_above[middle] * right
            for step in range(middle):
                i, m = middle - one - step, middle + one + step
                left, right = y[i] + from_above[i] * left, y[m] + from_below[m] * right
                y[i], y[m] = left, right
            absorbed += h[k] * STAGE_WEIGHTS[j] * (up[last] + f * up_gain[last]) * y[last]

        c1, c2, c3, c4, c5 = weights[k, 0], weights[k, 1], weights[k, 2], weights[k, 3], weights[k, 4]
        for i in range(size):
            total[i] += kept * (c1 * y1[i] + c2 * y2[i] + c3 * y3[i] + c4 * y4[i] + c5 * y5[i])
        lost += kept * absorbed
        share = absorbed * w[last]
        if abs(share) < 0.01:
            left_over = 1 - share
            log_kept += math.log1p(-share)
        else:
            left_over = 0.0
            for i in range(size):
                left_over += w[i] * y5[i]
            log_kept += math.log(abs(left_over))
        kept *= left_over
        factor = 1 / left_over
        for i in range(size):
            x[i] = y5[i] * factor
        first_peak, last_peak = max(first_peak, abs(x[0]), abs(x[1])), max(last_peak, abs(x[last]))
    return log_kept, lost, first_peak, last_peak

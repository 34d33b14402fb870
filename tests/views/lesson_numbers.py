"""What the lessons' tests share: an explorer's results, and the paper's model solved without the package."""

import math

import numpy as np
from scipy.integrate import solve_ivp


def without_button(explorer):
    """The explorer with its costly simulations left out."""
    scene = explorer._scene
    scene.layers = [layer for layer in scene.layers if layer[0] != "button"]
    return explorer


def series(explorer, name):
    """The x and y of one named curve."""
    table = explorer.table
    rows = table[table.series == name]
    assert len(rows), set(table.series)
    return rows.x.to_numpy(), rows.y.to_numpy()


def eq_9(f0):
    delta = math.sqrt(1 - 2 * f0)
    return 2 * delta - 2 * math.sqrt(2 * f0) * math.asin(delta)


def eq_10(N, f0):
    delta = math.sqrt(1 - 2 * f0)
    return 2 * math.pi / delta * math.sqrt((1 + delta) / (1 - delta)) * math.exp(N * eq_9(f0))


def eq_32(f0, epsilon, omega):
    delta = math.sqrt(1 - 2 * f0)
    filtered = math.sinh(omega * math.asin(delta) / delta) / math.sinh(math.pi * omega / delta)
    return -epsilon * math.pi * math.sqrt(2 * f0) * filtered


def mean_time(N, f0, threshold):
    step, total = 0.0, 0.0
    for n in range(threshold):
        step = (1 + n * step) / (N * f0 + n**2 / (2 * N))
        total += step * (n >= round(N * (1 - math.sqrt(1 - 2 * f0))))
    return total


def switched_by(t, N, f0, phi=lambda t: 0.0):
    """The probability of having reached 3N by the times t, under an additive drive."""
    n = np.arange(3 * N)

    def change(t, p):
        up, down = (N * (f0 + phi(t)) + n**2 / (2 * N)) * p, n * p
        return np.append(0, up[:-1]) + np.append(down[1:], 0) - up - down

    first = 1.0 * (n == round(N * (1 - math.sqrt(1 - 2 * f0))))
    options = {"method": "LSODA", "lband": 1, "uband": 1, "rtol": 1e-7, "atol": 1e-12}
    return 1 - solve_ivp(change, (0, max(t)), first, t_eval=t, **options).y.sum(axis=0)


def rate_equation(t, q0, drift):
    """q at the times t, from q0 at the first of them, which may be the latest."""
    return solve_ivp(drift, (t[0], t[-1]), [q0], t_eval=t, rtol=1e-9, atol=1e-11, max_step=0.5).y[0]

"""Problems on which the error bars of the estimates are judged, by the tests and by the benchmark."""

import numpy as np

import popswitch_nb as ps

SIZES = {"common": 15, "between": 60, "rare": 150}
CASES = [
    (shape, coupling, regime)
    for shape in ("pulse", "sinusoid", "square_wave")
    for coupling in ("additive", "multiplicative")
    for regime in SIZES
]


def sample(shape, coupling, regime, seeds, rel_error):
    """Each seed's error in units of its own error bar, its ratio to exact, and the methods used."""
    model = ps.Verhulst(SIZES[regime], 0.36)
    if shape == "pulse":
        env, question = ps.Pulse(amplitude=0.3, duration=1.5, coupling=coupling), "added_probability"
    else:
        env, question = getattr(model, shape)(epsilon=0.3, omega=0.6, coupling=coupling), "mean_time"
    exact = getattr(ps.exact, question)(model, env)
    found = [getattr(ps.simulate, question)(model, env, rel_error=rel_error, seed=seed) for seed in seeds]
    values, errors = np.array([(estimate.value, estimate.stderr) for estimate in found]).T
    return (values - exact) / errors, values / exact, {estimate.method for estimate in found}

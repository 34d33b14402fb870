"""Estimates of rare events, from runs that the backward master equation steers.

From `simulate.mean_time(model, seasons)` to its number, with four names:

1. A `Forecast` (forecast.py) follows the distribution roughly, and tells how long runs take to relax.
2. A `Strategy` (strategy.py) writes the answer as a formula in a few means. mean_time.py and probabilities.py
   have the formulas. It adds runs to each mean until the formula's error is as small as was asked.
3. Each is the mean of a `Payoff` (guide.py), which a run earns in a short time.
4. A `Guide` (guide.py) is what a run can still expect of that payoff, by the backward equation. kernel.py
   runs with the rates tilted toward it, and weights each run so that the mean is right whatever the guide.

The tilt is Doob's h-transform, used as importance sampling.
"""

"""Estimates of rare events, from runs that the backward master equation steers.

`simulate.mean_time(model, seasons)` first plans, and makes no run:

1. `mean_time.plan_mean_time` finds the wells of the mean rates (`master/wells.py`). With one well, as in the
   paper's model, read on at `_in_one_well`.
2. A `Forecast` (forecast.py) follows the distribution roughly, and tells how long runs take to relax.
3. The plan is a `Strategy` (strategy.py): the answer as a formula in a few means. Each is the mean of a
   `Payoff` (guide.py), which a run earns in a short time. probabilities.py has the other questions' formulas.

`Strategy.sample` then makes the number, unless it finds that plain runs are cheap (`plain/averages.py`):

4. A `Guide` (guide.py) is what a run can still expect of a payoff, by the backward equation.
5. kernel.py runs with the rates tilted toward it, and weights each run so that the mean is right whatever
   the guide. The tilt is Doob's h-transform, used as importance sampling.
6. Runs are added to each mean until the formula's error is as small as was asked.
"""

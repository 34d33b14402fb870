import math

import numpy as np
import pytest
from scipy import optimize, stats

import popswitch_nb as ps
from popswitch_nb.analysis import landscape, profiles

pytestmark = pytest.mark.filterwarnings("error")
DECAY = ps.Network(
    [("X -> 0", lambda X, k, c: k * c * X)], parameters={"k": 1, "c": 1, "idle": 3}, start=1, threshold=0
)
WAITS = np.random.default_rng(1).exponential(4, 60)
CENSORED = ps.Observed(np.minimum(WAITS, 5), switched=WAITS < 5)
SWITCHES, EXPOSURE = (WAITS < 5).sum(), np.minimum(WAITS, 5).sum()
GENE = ps.Network(
    [("0 -> X", lambda X, K, leak: leak + 34 * X**4 / (X**4 + K**4)), ("X -> 0", lambda X: X)],
    parameters={"K": 22, "leak": 6},
    start=6,
    threshold=28,
)
SIGNAL = ps.Sinusoid(amplitude=2, omega=0.5, on="leak")


COUNTED = ps.Observed([50, 100, 100], switched=[True, True, False], after=[0, 50, 100], counts=[61, 46, 93])


def simulated(model, env, runs, end=200):
    return ps.Observed(ps.simulate.first_passage(model, env, runs=runs, t_max=end, seed=1), env=env)


def gene(hill, **parameters):
    births = f"6 + 34*X^4/(X^4 + ({hill})^4)"
    return ps.Network([("0 -> X", births), ("X -> 0", "X")], parameters=parameters, start=6, threshold=28)


def one_step(rate, **parameters):
    return ps.Network([("X -> 0", f"({rate}) * X")], parameters=parameters, start=1, threshold=0)


@pytest.mark.parametrize("start", [2.5e-4, 0.3, 250])
def test_an_exponential_time_has_its_closed_form_from_any_start(start):
    found = ps.fit(DECAY.replace(k=start), CENSORED, free="k")
    rate = SWITCHES / EXPOSURE
    assert found.values == {"k": pytest.approx(rate, rel=1e-4)} and found.converged
    assert found.stderr["k"] == pytest.approx(rate / math.sqrt(SWITCHES), rel=3e-3)
    assert found.log_likelihood == pytest.approx(SWITCHES * (math.log(rate) - 1), abs=1e-3)
    assert found.model.parameters["k"] == found.values["k"] == found.table.value["k"]


@pytest.mark.parametrize("level", [0.68, 0.95])
def test_the_interval_of_an_exponential_rate(level):
    def excess(ratio):
        return 2 * SWITCHES * (ratio - 1 - math.log(ratio)) - stats.chi2.ppf(level, 1)

    ends = [optimize.brentq(excess, *bracket) * SWITCHES / EXPOSURE for bracket in ((0.1, 1), (1, 9))]
    assert ps.fit(DECAY, CENSORED, free=["k"]).interval("k", level) == pytest.approx(ends, rel=1e-3)


def test_one_look_gives_the_binomial_estimate_and_error():
    found = ps.fit(DECAY, ps.Observed(2, switched=[True, False], after=0, counts=[700, 300]), free="k")
    assert found.values["k"] == pytest.approx(-math.log(0.3) / 2, rel=1e-3)
    assert found.stderr["k"] == pytest.approx(math.sqrt(0.7 / 0.3 / 1000) / 2, rel=3e-3)


def test_two_experiments_separate_what_one_cannot():
    """The rates are k·c and k·(c + 2), so the estimates and the profile of k have closed forms."""
    dosed = ps.Observed(WAITS / 3, env=ps.Pulse(amplitude=2, duration=100, onset=0, on="c"))
    found = ps.fit(DECAY, [CENSORED, dosed], free=["k", "c"])
    low, high = SWITCHES / EXPOSURE, 3 / WAITS.mean()
    k = (high - low) / 2
    assert found.values == pytest.approx({"k": k, "c": low / k}, rel=1e-3)
    assert found.stderr["k"] == pytest.approx(math.hypot(low / SWITCHES**0.5, high / 60**0.5) / 2, rel=0.01)

    def profile(k):
        def loss(r):
            return (
                r * EXPOSURE
                - SWITCHES * math.log(r)
                + (r + 2 * k) * WAITS.sum() / 3
                - 60 * math.log(r + 2 * k)
            )

        return -optimize.minimize_scalar(loss, bounds=(0.01, 2)).fun

    table = found.profile("k", [0.15, 0.3, 0.4])
    assert list(table.log_likelihood) == pytest.approx([profile(k) for k in table.k], abs=5e-3)
    assert [profile(end) for end in found.interval("k")] == pytest.approx([profile(k) - 1.921] * 2, abs=0.01)


def test_a_product_is_all_that_its_factors_tell():
    with pytest.warns(UserWarning, match=r"cannot tell k and c apart.* . · .\^1\. "):
        found = ps.fit(DECAY, CENSORED, free=["k", "c"])
    assert found.stderr == {"k": math.inf, "c": math.inf} and found.table.value.isna().all()
    assert found.values["k"] * found.values["c"] == pytest.approx(SWITCHES / EXPOSURE, rel=5e-3)
    assert not found.converged
    with pytest.warns(UserWarning, match="no bound"), pytest.warns(UserWarning, match="lower end .* a limit"):
        assert found.interval("k") == (0, math.inf)


def test_a_parameter_with_no_effect_spoils_no_other():
    with pytest.warns(UserWarning, match="do not determine idle"):
        found = ps.fit(DECAY, CENSORED, free=["k", "idle"])
    assert found.stderr == {"k": pytest.approx(SWITCHES**0.5 / EXPOSURE, rel=0.01), "idle": math.inf}


def test_rare_switching_in_a_constant_environment_gives_no_confident_number():
    model = ps.Verhulst(150, 0.4)
    data = ps.Observed(np.random.default_rng(3).exponential(ps.exact.mean_time(model), 200))
    with pytest.warns(UserWarning, match="cannot tell N and f0 apart"):
        found = ps.fit(model.replace(N=130), data, free=["N", "f0"])
    assert ps.exact.mean_time(found.model) == pytest.approx(data.times.mean(), rel=0.01)
    assert (found.model.start, found.model.threshold) == (72, 390)


def test_a_driven_gene_is_found_in_few_likelihoods_from_a_thousandfold_error():
    start = GENE.replace(K=28, leak=4)
    assert ps.exact.mean_time(start, SIGNAL) > 1000 * ps.exact.mean_time(GENE, SIGNAL)
    data = simulated(GENE, SIGNAL, 1500, 300)
    found = ps.fit(start, data, free=["K", "leak"])
    assert found.converged and found.evaluations <= 60
    for name, truth in GENE.parameters.items():
        assert abs(found.values[name] - truth) < 3 * found.stderr[name] < 0.3 * truth
    assert 0 <= found.log_likelihood - ps.log_likelihood(GENE, data) < 6


def test_a_parameter_that_starts_at_zero_may_turn_negative():
    shifted = ps.Network([("X -> 0", lambda X, s: (1 + s) * X)], parameters={"s": 0}, start=1, threshold=0)
    assert ps.fit(shifted, CENSORED, free="s").values["s"] == pytest.approx(SWITCHES / EXPOSURE - 1, rel=1e-3)


def test_a_limit_of_the_model_is_reported():
    with pytest.warns(UserWarning, match="f0 has met a limit.*no metastable state"):
        found = ps.fit(ps.Verhulst(20, 0.4), ps.Observed([4, 5, 6, 7]), free="f0")
    assert not found.converged and math.isnan(found.stderr["f0"]) and found.values["f0"] > 0.498


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(landscape, "MOST_STEPS", 1)
    monkeypatch.setattr(profiles, "_MOST_RESTARTS", 1)
    with pytest.warns(UserWarning, match="not converged"):
        found = ps.fit(DECAY.replace(k=1e-9), CENSORED, free="k")
    assert not found.converged and math.isnan(found.stderr["k"]) and "not converged" in repr(found)


def test_a_fit_shows_the_datas_survival_under_its_own():
    found = ps.fit(DECAY, CENSORED, free="k")
    data, fitted = found.figure.axes[0].lines
    assert data.get_ydata()[-1] == pytest.approx(1 - SWITCHES / 60)
    assert fitted.get_ydata()[-1] == pytest.approx(math.exp(-5 * SWITCHES / EXPOSURE), rel=5e-3)
    assert found.figure.axes[0].get_title() == "constant"
    assert found.table.attrs["version"] == ps.__version__ and "estimates" in found.table.attrs["quantity"]


def test_a_bad_question_is_named():
    with pytest.raises(ValueError, match=r"free has 'kk'.*\['k', 'c', 'idle'\]"):
        ps.fit(DECAY, CENSORED, free=["kk"])
    with pytest.raises(ValueError, match="No run switched"):
        ps.fit(DECAY, ps.Observed(5, switched=False, counts=9), free="k")
    with pytest.raises(TypeError, match="Observed"):
        ps.fit(DECAY, WAITS, free="k")
    with pytest.raises(ValueError, match="level=95"):
        ps.fit(DECAY, CENSORED, free="k").interval("k", 95)
    with pytest.raises(ValueError, match=r"bounds has 'c', which is not free"):
        ps.fit(DECAY, CENSORED, free="k", bounds={"c": (0, 1)})
    with pytest.raises(ValueError, match="lower end first"):
        ps.fit(DECAY, CENSORED, free="k", bounds={"k": (2, 1)})
    with pytest.raises(ValueError, match="every experiment gives its value"):
        ps.fit(DECAY, ps.Observed(WAITS, parameters={"k": 1}), free="k")
    wave = ps.Sinusoid(amplitude=0.1, omega=1, on="k")
    for model, env in ((one_step("k * omega", k=1, omega=1), wave), (DECAY, wave + wave.replace(omega=2))):
        with pytest.raises(ValueError, match="'omega', which is ambiguous"):
            ps.fit(model, ps.Observed(WAITS, env=env), free="omega")


# The maximum itself, wherever the search begins.


@pytest.mark.parametrize("start", [1e-6, 1, 30])
def test_one_switch_between_two_looks_has_its_closed_form(start):
    found = ps.fit(DECAY.replace(k=start), ps.Observed([10], after=[1]), free="k")
    assert found.values["k"] == pytest.approx(math.log(10) / 9, rel=1e-4) and found.converged
    assert "interval" in found.table.note["k"]


@pytest.mark.parametrize("scale", [1e-12, 1e-4, 1e8])
def test_the_scale_of_a_parameter_does_not_matter(scale):
    found = ps.fit(gene(f"22 + {scale}*c", c=0), COUNTED, free="c")
    assert found.values["c"] * scale == pytest.approx(-0.7166, rel=1e-3)
    assert found.stderr["c"] * scale == pytest.approx(0.1422, rel=2e-3) and found.converged


def test_a_start_on_a_plateau_is_left_and_keeps_its_sign():
    assert ps.fit(gene("K", K=1e4), COUNTED, free="K").values["K"] == pytest.approx(21.2834, rel=1e-4)


def test_a_start_on_a_saddle_is_left():
    """The slope in a gain on noise is 0 at 0, by symmetry."""
    model, noise = gene("23 + gain*s", gain=3, s=0), ps.Noise(std=1, correlation_time=5, on="s")
    found = ps.fit(model.replace(gain=0), simulated(model, noise, 500), free="gain")
    assert found.converged and abs(abs(found.values["gain"]) - 3) < 2.5 * found.stderr["gain"] < 0.4


def seasonal(k, amplitude, phase, runs=300):
    """Times of one step at the rate k + amplitude·sin(t + phase), and their likelihood in closed form."""

    def total(t, k, amplitude, phase):
        return k * t + amplitude * (np.cos(phase) - np.cos(t + phase))

    grid = np.linspace(0, 100, 20_001)
    times = np.interp(np.random.default_rng(2).exponential(1, runs), total(grid, k, amplitude, phase), grid)

    def loss(x):
        return total(times, *x).sum() - np.log(x[0] + x[1] * np.sin(times + x[2])).sum()

    return times, loss


def test_a_gain_crosses_zero():
    times, loss = seasonal(0.3, -0.15, 0)
    best = optimize.minimize(lambda x: loss([*x, 0]), [0.3, -0.15], method="Nelder-Mead", tol=1e-8).x
    data = ps.Observed(times, env=ps.Sinusoid(amplitude=1, omega=1, on="s"))
    found = ps.fit(one_step("k + gain*s", k=0.5, gain=0.05, s=0), data, free=["k", "gain"])
    assert list(found.values.values()) == pytest.approx(best, rel=1e-3) and found.converged


def test_an_environments_own_arguments_are_fitted_with_their_covariance():
    times, loss = seasonal(0.3, 0.2, -1)
    best = optimize.minimize(loss, [0.3, 0.2, -1], method="Nelder-Mead", tol=1e-9).x
    steps = 1e-4 * np.eye(3)
    hessian = [
        [sum(i * j * loss(best + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in steps]
        for b in steps
    ]
    guess = ps.Sinusoid(amplitude=0.1, omega=1, phase=0.5, on="k")
    found = ps.fit(one_step("k", k=0.4), ps.Observed(times, env=guess), free=["k", "amplitude", "phase"])
    assert list(found.values.values()) == pytest.approx(best, rel=1e-3) and found.converged
    assert np.linalg.inv(found.covariance) == pytest.approx(np.array(hessian) / 4e-8, rel=0.01, abs=2)
    assert found.envs[0].phase == found.values["phase"] and found.model.parameters == {"k": found.values["k"]}
    expected = math.exp(-2 * best[0] - best[1] * (math.cos(best[2]) - math.cos(2 + best[2])))
    assert found.predict(guess, t=2).survival[0] == pytest.approx(expected, rel=1e-3)


def test_a_parameter_that_is_within_its_error_of_zero_converges():
    """Each experiment's rate is its switches over its exposure, and they differ by 1e-3 of that."""
    model = one_step("k + gain * dose", k=1, gain=0.3, dose=0)
    data = [ps.Observed(WAITS), ps.Observed(WAITS / 1.001, parameters={"dose": 1})]
    found, rate = ps.fit(model, data, free=["k", "gain"]), 1 / WAITS.mean()
    assert found.converged and found.values == pytest.approx({"k": rate, "gain": rate / 1000}, abs=2e-5)
    assert found.stderr["gain"] == pytest.approx(rate * math.sqrt(2 / 60), rel=0.01)


# What is no maximum.


def test_one_constant_experiment_does_not_fix_a_genes_two_constants():
    with pytest.warns(UserWarning, match="cannot tell K and leak apart"):
        found = ps.fit(GENE, simulated(GENE, None, 100, 300), free=["K", "leak"])
    assert found.stderr == {"K": math.inf, "leak": math.inf} and not found.converged


def test_a_sum_is_all_that_its_terms_tell_though_neither_can_go_far():
    model = ps.Network(
        [("X -> 0", "a*X"), ("X -> 0", "b*X")], parameters={"a": 1, "b": 0.5}, start=1, threshold=0
    )
    with pytest.warns(UserWarning, match="cannot tell a and b apart"):
        assert ps.fit(model, CENSORED, free=["a", "b"]).stderr == {"a": math.inf, "b": math.inf}
    with pytest.warns(UserWarning, match="a has met a limit at 0,"):
        assert ps.fit(model, CENSORED, free="a").values == {"a": 0}


def test_runs_that_all_switched_before_the_first_look_bound_the_rate_on_one_side_only():
    with pytest.warns(UserWarning, match="do not determine k"):
        found = ps.fit(DECAY, ps.Observed(10, after=0, counts=20), free="k")
    with pytest.warns(UserWarning, match="no bound"):
        low, high = found.interval("k")
    assert not found.converged and high == math.inf
    assert low == pytest.approx(-math.log(-math.expm1(-1.9207 / 20)) / 10, rel=2e-3)
    with pytest.warns(UserWarning, match="no band"):
        assert found.predict(t=1).low.isna().all()


def test_a_bound_holds_one_parameter_while_the_other_goes_on():
    with pytest.warns(UserWarning, match="c has met a limit at 2,"):
        found = ps.fit(
            DECAY,
            [CENSORED, ps.Observed(WAITS / 3, parameters={"c": 3})],
            free=["k", "c"],
            bounds={"c": (2, None), "k": (0, 9)},
        )
    k = (SWITCHES + 60) / (2 * EXPOSURE + WAITS.sum())
    assert found.values == {"k": pytest.approx(k, rel=2e-3), "c": 2} and not found.converged


def test_a_search_that_starts_on_a_bound_stays_there_though_the_slope_first_points_away():
    """The rates are k + c and k + 1.1·c, so the best c is negative; but at the start both are too low."""
    model = one_step("k + c * dose", k=0.01, c=0.01, dose=1)
    data = [ps.Observed(WAITS), ps.Observed(1.2 * WAITS, parameters={"dose": 1.1})]
    with pytest.warns(UserWarning, match="c has met a limit at 0.01,"):
        found = ps.fit(model, data, free=["k", "c"], bounds={"c": (0.01, None)})

    def slope(k):
        return 60 / (k + 0.01) + 60 / (k + 0.011) - 2.2 * WAITS.sum()

    assert found.values == {"k": pytest.approx(optimize.brentq(slope, 0.01, 1), rel=2e-3), "c": 0.01}


# Limits that tie parameters: a rate k + a·sin t needs a <= k.

PEAKED = np.interp(  # at the rate 0.2·(1 + sin t)², which asks for more than a = k
    np.random.default_rng(2).exponential(1, 200),
    0.2 * np.cumsum((1 + np.sin(np.arange(0, 100, 0.01))) ** 2) * 0.01,
    np.arange(0, 100, 0.01),
)
SINE = ps.Sinusoid(amplitude=1, omega=1, on="s")


def on_the_limit():
    """With a = k the rate is k·(1 + sin t), so k has the estimate and the interval of an exponential rate."""

    def excess(ratio):
        return 2 * len(PEAKED) * (ratio - 1 - math.log(ratio)) - stats.chi2.ppf(0.95, 1)

    k = len(PEAKED) / (PEAKED + 1 - np.cos(PEAKED)).sum()
    return k, [k * optimize.brentq(excess, *bracket) for bracket in ((0.1, 1), (1, 9))]


@pytest.mark.parametrize("start", [0.1, 2])
def test_the_search_and_the_profiles_slide_along_a_limit_that_ties_two_parameters(start):
    def loss(x):
        return (x[0] * PEAKED + x[1] * (1 - np.cos(PEAKED))).sum() - np.log(
            x[0] + x[1] * np.sin(PEAKED)
        ).sum()

    k, ends = on_the_limit()
    best = optimize.minimize(lambda x: loss([x[0] + x[1], x[0]]), [0.1, 0.1], bounds=[(0.01, 1), (0, 1)])
    assert list(best.x) == pytest.approx([k, 0], abs=1e-5)  # in a and k − a, so the limit is a bound
    data = ps.Observed(PEAKED, env=ps.Sinusoid(amplitude=0.1, omega=1, on="k"))
    with pytest.warns(UserWarning, match="k and amplitude have met a limit"):
        found = ps.fit(one_step("k", k=start), data, free=["k", "amplitude"])
    assert found.values == pytest.approx({"k": k, "amplitude": k}, rel=1e-3) and not found.converged
    assert found.log_likelihood == pytest.approx(-best.fun, abs=2e-3)
    assert found.interval("k" if start < 1 else "amplitude") == pytest.approx(ends, rel=1e-3)


def test_a_search_slides_along_a_curved_limit():
    with pytest.warns(UserWarning, match="tau and a have met a limit"):
        found = ps.fit(
            one_step("1/tau + a*s", tau=2, a=0.1, s=0), ps.Observed(PEAKED, env=SINE), free=["tau", "a"]
        )
    k, _ = on_the_limit()
    assert found.values == pytest.approx({"tau": 1 / k, "a": k}, rel=1e-3)


def test_a_search_slides_into_the_corner_of_a_limit_and_a_bound():
    model, data = one_step("k + a*s", k=0.15, a=0.1, s=0), ps.Observed(PEAKED, env=SINE)
    with pytest.warns(UserWarning, match="met a limit"):
        found = ps.fit(model, data, free=["k", "a"], bounds={"k": (0, 0.25)})
    assert found.values == pytest.approx({"k": 0.25, "a": 0.25}, rel=1e-4)


def test_a_maximum_just_past_a_bound_is_at_that_bound():
    bound = 0.9995 * SWITCHES / EXPOSURE
    with pytest.warns(UserWarning, match="k has met a limit"):
        assert ps.fit(DECAY.replace(k=0.01), CENSORED, free="k", bounds={"k": (0, bound)}).values == {
            "k": bound
        }


def test_a_prefactor_that_is_known_only_to_a_factor_of_100_leaves_the_energy_determined():
    """Arrhenius' law is a Poisson regression of ln(rate) on 1/T, with 60 switches at each temperature."""
    temperatures = np.array([290, 300, 310])
    data = [ps.Observed(WAITS * math.exp(5000 / T - 5000 / 300), parameters={"T": T}) for T in temperatures]
    found = ps.fit(one_step("A * exp(-E/T)", A=1e6, E=4500, T=300), data, free=["A", "E"])
    assert found.values["E"] == pytest.approx(5000, rel=1e-3) and found.converged
    assert found.stderr["E"] == pytest.approx(1 / math.sqrt(180 * np.var(1 / temperatures)), rel=0.01)


def test_a_frequency_has_the_error_of_its_closed_form():
    times, _ = seasonal(0.3, 0.2, 0, runs=400)

    def loss(omega):
        totals = 0.3 * times + 0.2 * (1 - np.cos(omega * times)) / omega
        return totals.sum() - np.log(0.3 + 0.2 * np.sin(omega * times)).sum()

    best = optimize.minimize_scalar(loss, bounds=(0.8, 1.2)).x
    curvature = (loss(best + 1e-3) - 2 * loss(best) + loss(best - 1e-3)) / 1e-6
    data = ps.Observed(times, env=ps.Sinusoid(amplitude=0.2, omega=1.15, on="k"))
    found = ps.fit(one_step("k", k=0.3), data, free="omega")
    assert found.values["omega"] == pytest.approx(best, rel=1e-3)
    assert found.stderr["omega"] == pytest.approx(curvature**-0.5, rel=0.02)


# Several experiments, predictions, and the goodness of fit.


def test_each_experiment_can_have_its_own_value_and_its_own_start():
    three = ps.Observed(2, switched=[True, False], after=0, counts=[27, 37], start=3, parameters={"c": 2})
    found = ps.fit(DECAY, [CENSORED, three], free="k", separate="k")
    assert found.values == pytest.approx({"k[0]": SWITCHES / EXPOSURE, "k[1]": math.log(4) / 4}, rel=1e-3)
    assert found.predict(three, t=2).survival[0] == pytest.approx(37 / 64, rel=1e-3)
    assert found.figure.axes[1].get_title() == "data[1]: constant, c = 2, start = 3"
    with pytest.raises(ValueError, match="say which one"):
        found.predict(t=2)


def test_the_band_of_an_exponential_time():
    rate, factor = SWITCHES / EXPOSURE, math.exp(1.96 / math.sqrt(SWITCHES))
    table = ps.fit(DECAY, CENSORED, free="k").predict(ps.Pulse(amplitude=1, duration=9, on="c"), t=[0, 3])
    assert list(table.iloc[0]) == [0, 1, 1, 1]
    assert list(table.iloc[1, 1:]) == pytest.approx(
        np.exp(-6 * rate * np.array([1, factor, 1 / factor])), rel=2e-3
    )


def test_on_counts_the_check_is_the_g_test():
    counts, looks = np.array([50, 20, 14, 9, 30]), np.array([1, 2, 3, 4, 4])
    data = ps.Observed(looks, after=[0, 1, 2, 3, 4], switched=[1, 1, 1, 1, 0], counts=counts)
    found = ps.fit(DECAY, data, free="k")
    shares = -np.diff([*np.exp(-found.values["k"] * np.arange(5)), 0])
    expected = stats.power_divergence(counts, counts.sum() * shares, ddof=1, lambda_="log-likelihood")
    check = found.check()
    assert (check.statistic, check.p_value) == pytest.approx(tuple(expected), rel=2e-3)
    assert check.degrees_of_freedom == pytest.approx(3) and list(check.table.switches) == [50, 20, 14, 9]


def test_the_check_finds_cells_that_are_unlike_and_passes_those_that_are_alike():
    rng = np.random.default_rng(4)
    alike, unlike = rng.exponential(1, 300), rng.exponential(np.repeat([0.3, 2], 150))
    assert ps.fit(DECAY, ps.Observed(alike), free="k").check().p_value > 0.05
    assert "does not describe" in repr(ps.fit(DECAY, ps.Observed(unlike), free="k").check())
    one_look = ps.Observed(2, switched=[True, False], after=0, counts=[70, 30])
    assert math.isnan(ps.fit(DECAY, one_look, free="k").check().p_value)

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from iqbart import iqbart, plots, simulate
from iqbart._drawing.effects import effects
from iqbart._drawing.ridges import ridges
from iqbart._report.slices import quantile_curves
from iqbart.forecast import forecast

plt = pytest.importorskip("matplotlib.pyplot")
plt.switch_backend("Agg")
Text = pytest.importorskip("matplotlib.text").Text

SMALL = {"ntree": 20, "nskip": 100, "ndpost": 60, "nchain": 2, "nthread": 1, "seed": 1, "smooth": False}
ALONG = [plots.quantiles, plots.credible_band, plots.interval, plots.densities, plots.partial_dependence]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def draw(n, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.uniform(1, 3, n), "g": rng.choice(["a", "b"], n, p=[0.3, 0.7])})
    return frame.assign(y=2 * frame["x"] + 3 * (frame["g"] == "b") + rng.normal(size=n))


@pytest.fixture(scope="module")
def fit():
    return iqbart("y ~ log(x) + g", draw(1000, 0), **SMALL)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def extent(collection, x):
    vertices = collection.get_paths()[0].vertices
    ends = vertices[vertices[:, 0] == x, 1]
    return [ends.min(), ends.max()]


@pytest.mark.parametrize(("at", "g"), [(None, "b"), ({"g": "a"}, "a")])
def test_curves_are_the_predictions(fit, at, g):
    _, given = plt.subplots()
    ax = fit.plot("x", [0.2, 0.9], at=at, ax=given)
    assert ax is given
    assert (ax.get_xlabel(), ax.get_ylabel(), [t.get_text() for t in ax.texts]) == ("x", "y", ["90%", "20%"])
    assert f"held at g = {g}" in ax.get_title("left")
    for line, tau in zip(ax.lines, [0.9, 0.2], strict=True):
        np.testing.assert_allclose(line.get_ydata(), fit.predict({"x": line.get_xdata(), "g": g}, tau))


def test_curves_by_group_and_their_tables(fit):
    ax, picture = fit.plot("x", [0.5], by="g"), quantile_curves(fit._fitted, "x", [0.5], "g")
    assert (legend(ax), ax.get_title("left")) == (["g = a", "g = b"], "")
    for line, g in zip(ax.lines, "ab", strict=True):
        np.testing.assert_allclose(line.get_ydata(), fit.predict({"x": line.get_xdata(), "g": g}, 0.5))
        np.testing.assert_array_equal(line.get_ydata(), picture.curves.query("group == @g")["value"])
    np.testing.assert_array_equal(picture.points[["x", "group", "y"]], draw(1000, 0))
    assert legend(fit.plot(by="g", at={"g": ["b"]})) == ["g = b"]
    assert len(legend(plots.interval(fit, "g", by="x"))) == 1 + 3


def test_points_move_to_the_slice_and_keep_their_side_of_each_curve(fit):
    data = draw(1000, 0)
    x, y = fit.plot("x", at={"g": "a"}).collections[0].get_offsets().T
    assert np.std(y - 2 * x) == pytest.approx(1, abs=0.15)
    assert np.mean(y - 2 * x) == pytest.approx(0, abs=0.15)
    np.testing.assert_array_equal(y < fit.predict({"x": x, "g": "a"}, 0.3), data["y"] < fit.predict(tau=0.3))
    raw = fit.plot("x", data="raw")
    np.testing.assert_array_equal(raw.collections[0].get_offsets(), data[["x", "y"]])
    assert "as observed" in raw.get_title("left")


def test_censored_points_are_marked():
    data = draw(200, 0).assign(y=lambda frame: frame["y"] + 5, status=np.arange(200) % 4 > 0)
    ax = iqbart("Surv(y, status) ~ x", data, **SMALL).plot("x", 0.25)
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), data.loc[~data["status"], ["x", "y"]])
    assert legend(ax) == ["censored: at least this"]


def test_close_centiles_are_told_apart_at_any_limits(fit):
    ax = fit.plot("x", [0.5, 0.98, 0.99, 0.996])
    ax.set_ylim(-50, 50)
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == ["99.6%", "99%", "98%", "50%"]
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert all(above.y0 >= below.y1 - 1 for above, below in itertools.pairwise(boxes))
    assert np.abs(np.diff([line.get_color() for line in ax.lines], axis=0)).max(axis=1).min() > 0.1


@pytest.mark.slow
def test_no_legend_lies_over_data(fit):
    for ax in (fit.plot("x", by="g"), plots.worm(fit), plots.comparisons(fit, "g", [0.2, 0.8], by="g")):
        ax.figure.canvas.draw()
        foot = ax.transData.inverted().transform(ax.get_legend().get_window_extent().p0)[1]
        assert ax.dataLim.ymax < foot


def test_comparisons_draws_its_table(fit):
    ax, table = plots.comparisons(fit, "g", [0.8, 0.2]), fit.comparisons("g", [0.2, 0.8])
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), table[["tau", "mean"]])
    np.testing.assert_array_equal(extent(ax.collections[0], 0.8), table.loc[1, ["lower", "upper"]])
    assert "g: b - a" in ax.get_title("left")


def test_effects_get_a_panel_each(fit):
    figure, table = fit.plot_effects([0.8, 0.2], level=0.8), fit.effects([0.2, 0.8], level=0.8)
    assert [ax.get_title("left").split(":")[0] for ax in figure.axes] == ["log(x)", "g"]
    assert "pointwise 80% credible" in figure.texts[0].get_text()
    for ax, rows in zip(figure.axes, (table[:2], table[2:]), strict=True):
        np.testing.assert_array_equal(ax.lines[0].get_xydata(), rows[["tau", "mean"]])
        np.testing.assert_array_equal(extent(ax.collections[0], 0.8), rows.iloc[1][["lower", "upper"]])


def test_stacked_comparisons_are_drawn_by_term(fit):
    first = fit.comparisons("g", [0.2, 0.8], debias=False)
    tables = {"$g$": first, "other": first.assign(mean=0.0)}
    with_column = pd.concat([table.assign(term=name) for name, table in tables.items()])
    for stacked in (pd.concat(tables), with_column):
        figure = effects(stacked)
        assert [ax.get_title("left") for ax in figure.axes] == [r"\$g\$: b - a", "other: b - a"]
        assert list(figure.axes[1].lines[0].get_ydata()) == [0, 0]
        assert "not corrected" in figure.texts[0].get_text()
    with pytest.raises(ValueError, match="with a key for each"):
        effects(pd.concat(tables.values()))


def test_the_two_uncertainties_differ_in_value_name_and_colour(fit):
    band, interval = plots.credible_band(fit, "x", 0.8), plots.interval(fit, "x")
    x = band.lines[0].get_xdata()[100]
    row = {"x": [x], "g": ["b"]}
    np.testing.assert_allclose(extent(band.collections[0], x), fit.credible_band(row, 0.8).iloc[0, 2:])
    np.testing.assert_allclose(extent(interval.collections[0], x), fit.interval(row).iloc[0])
    assert "credible" in legend(band)[-1]
    assert "predictive" in legend(interval)[-1]
    assert not np.allclose(
        band.collections[0].get_facecolor()[0, :3], interval.collections[0].get_facecolor()[0, :3]
    )


def test_partial_dependence_draws_its_table(fit):
    line = plots.partial_dependence(fit, "x", [0.7, 0.2], grid=[3, 1, 2]).lines[0]
    np.testing.assert_allclose(line.get_ydata(), fit.partial_dependence("x", 0.7, grid=[1, 2, 3])["mean"])


def test_calibration_plots_see_a_shift(fit):
    new = draw(2000, 1)
    np.testing.assert_allclose([bar.get_height() for bar in plots.pit(fit, new).patches], 1, atol=0.3)
    assert plots.pit(fit, new, new["y"] + 2).patches[-1].get_height() > 5
    nominal, observed = plots.coverage(fit, new).lines[-1].get_data()
    np.testing.assert_allclose(observed, nominal, atol=0.06)
    assert "in-sample" in plots.coverage(fit).get_title("left")
    expected, deviation = plots.worm(fit, new, new["y"] + 1).collections[1].get_offsets().T
    assert deviation[np.abs(expected) < 1].mean() == pytest.approx(1, abs=0.15)
    with pytest.warns(UserWarning, match="Left out 1 row"):
        plots.pit(fit, new.assign(y=new["y"].shift()))


def test_trace_and_importance(fit):
    row = {"x": [2.0], "g": ["a"]}
    lines = plots.trace(fit, row, 0.3).lines
    np.testing.assert_array_equal(
        np.concatenate([line.get_ydata() for line in lines]), fit.draws(row, 0.3).ravel()
    )
    widths = [bar.get_width() for bar in plots.importance(fit).patches]
    np.testing.assert_allclose(widths, fit.variable_importance()[["location", "shape"]].T.to_numpy().ravel())


def test_ridges_of_a_censored_normal():
    y = np.maximum(np.random.default_rng(0).normal(0.5, 1, 4000), 0)
    grid, density, atoms, masses = ridges(
        iqbart("y ~ 1", {"y": y}, **SMALL)._fitted.posterior, np.empty((1, 0)), None
    )
    assert (list(atoms), masses.item()) == ([0], pytest.approx(stats.norm.cdf(-0.5), abs=0.03))
    assert np.abs(density[0] - stats.norm.pdf(grid, 0.5)).mean() < 0.03
    assert density.sum() * (grid[1] - grid[0]) + masses.item() == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_ridges_of_counts_are_probabilities():
    y = np.random.default_rng(0).poisson(2, 4000)
    grid, density, _, _ = ridges(iqbart("y ~ 1", {"y": y}, **SMALL)._fitted.posterior, np.empty((1, 0)), None)
    np.testing.assert_allclose(density[0], stats.poisson.pmf(np.rint(grid), 2), atol=0.04)


@pytest.fixture(scope="module")
def awkward():
    rng, n = np.random.default_rng(0), 60
    columns = {
        "$a_$": rng.choice(["$b_$", "_c", None], n),
        "zoned": pd.date_range("2020", periods=n, tz="Asia/Tokyo"),
        "month": pd.period_range("2020-01", periods=n, freq="M"),
        "wait": pd.to_timedelta(np.arange(n), unit="h"),
        "flag": pd.array(rng.choice([True, False, None], n), "boolean"),
        "count": pd.array([None, *range(1, n)], "Int64"),
        "wild": np.r_[np.inf, np.nan, rng.random(n - 2)],
        "same": 1.0,
    }
    return iqbart(pd.DataFrame(columns), pd.Series(rng.normal(size=n), name="$y^$"), **SMALL)


@pytest.mark.slow
@pytest.mark.parametrize("var", ["$a_$", "zoned", "month", "wait", "flag", "count", "wild", "same"])
def test_every_kind_of_column_is_drawn_and_names_stay_text(awkward, var):
    figure, axes = plt.subplots(len(ALONG))
    for plot, ax in zip(ALONG, axes, strict=True):
        plot(awkward, var, ax=ax)
        assert var.replace("$", r"\$") in ax.get_xlabel() + ax.get_ylabel()
    awkward.plot("count" if var == "wild" else "wild", by=var, ax=axes[0])
    if var != "same":
        plots.comparisons(awkward, var, 0.5, by=var, ax=axes[1])
        awkward.plot_effects(0.5, var).canvas.draw()
    figure.canvas.draw()


def test_a_wild_response_stays_off_the_scale():
    data = draw(300, 0)
    data.loc[0, "y"] = 1e9
    ax = iqbart("y ~ g", data, **SMALL).plot()
    assert data["y"][1:].max() < ax.get_ylim()[1] < 100
    assert "off the scale: 1" in ax.get_title("left")


def test_no_predictors_and_fixed_levels():
    fit = iqbart("y ~ 1", draw(500, 0), fixed_tau=0.8, **SMALL)
    assert fit.plot().collections[0].get_segments()[0][0, 1] == fit.predict(tau=0.8).iloc[0]
    assert plots.coverage(fit).lines[-1].get_ydata() == pytest.approx([0.8], abs=0.03)
    assert plots.trace(fit).get_ylabel() == "0.8 quantile of y"
    for plot in (plots.pit, plots.worm, plots.interval, plots.densities):
        with pytest.raises(ValueError, match="fixed_tau"):
            plot(fit)


def test_fan_shows_the_intervals():
    result = forecast(np.random.default_rng(0).normal(size=100), 3, **SMALL)
    ax = plots.fan(result, level=[0.9, 0.5], history=10)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.history[-10:])
    np.testing.assert_allclose(extent(ax.collections[1], 102), result.interval(0.9).iloc[-1])


def test_bivariate_shows_the_samples():
    fit = iqbart("y1 + y2 ~ x1 + x2", simulate.bivariate(200, 1), **SMALL)
    new = {"x1": [0.1, 0.9], "x2": [0.5, 0.5]}
    ax = fit.plot(new, responses=["y2", "y1"], size=50, seed=3)
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), fit.sample(new, 50, 3)[1, :, ::-1])
    assert (ax.get_xlabel(), legend(ax)[1]) == ("y2", "x1 = 0.9, x2 = 0.5")
    assert legend(fit.plot())[1] == "observed"
    with pytest.raises(TypeError, match="components"):
        plots.quantiles(fit)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.plot("x", at={"h": 1}), "at names 'h'"),
        (lambda fit: fit.plot("x", at={"x": 1}), "other than 'x'"),
        (lambda fit: fit.plot("x", by="x"), "on the x axis"),
        (lambda fit: fit.plot("x", by="h"), "by names 'h'"),
        (lambda fit: fit.plot("x", by="g", at={"g": ["z"]}), "no category 'z'"),
        (lambda fit: fit.plot("g", by="x", at={"x": np.linspace(1, 3, 6)}), "can tell apart"),
        (lambda fit: fit.plot("x", data="no"), "must be one of"),
        (lambda fit: plots.comparisons(fit, "x", 0.5, np.linspace(1.5, 2.5, 7)), "6 curves"),
        (lambda fit: fit.plot_effects("median"), "statistics"),
        (lambda fit: effects(fit.effects(0.5), 0.9), "drawn as it is"),
        (lambda fit: plots.trace(fit, draw(2, 0)), "one row"),
        (lambda fit: plots.pit(fit, draw(3, 0), [1.0]), "one for each row"),
        (lambda fit: plots.fan(fit), "what forecast"),
        (lambda fit: plots.bivariate(fit), "several responses"),
    ],
)
def test_bad_requests_leave_no_figure(fit, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(fit)
    assert not plt.get_fignums()

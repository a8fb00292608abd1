# %% [markdown]
# # Two kinds of uncertainty
#
# A fit gives two kinds of interval, which answer different questions.
#
# | | The question | With more data | Call | Colour |
# | --- | --- | --- | --- | --- |
# | Predictive interval | Where will a new y fall? | It settles at the spread of y. | `interval` | blue |
# | Credible band | Where is this quantile? | It shrinks towards zero. | `credible_band` | orange |
#
# The data come from the mixture process in O'Hagan and Ročková, "Generative Regression with IQ-BART", whose
# true quantiles are known. They are the dashed lines below. Short chains keep the page quick.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from iqbart import iqbart, plots, scores, simulate

samples = {n: simulate.mixture(n, seed=1) for n in (200, 2000)}
quick = {"nchain": 2, "ndpost": 400, "seed": 1}
fits = {n: iqbart("y ~ x", sample, **quick) for n, sample in samples.items()}
grid = pd.DataFrame({"x": simulate.grid("mixture")})

_, axes = plt.subplots(2, 2, figsize=(9.5, 7), sharex=True, layout="constrained")
for (n, fit), (left, right) in zip(fits.items(), axes, strict=True):
    for ax, tau in (left, [0.05, 0.95]), (right, [0.25]):
        lines = ax.plot(grid["x"], simulate.quantiles("mixture", grid, tau), "k--", linewidth=1)
        lines[0].set_label("truth")
    plots.interval(fit, ax=left).set_title(f"From {n:,} rows", loc="left")
    plots.credible_band(fit, tau=0.25, ax=right).set_title(f"From {n:,} rows", loc="left")
plt.show()

# %% [markdown]
# With ten times the data, the credible band narrows by a larger share than the predictive interval does.

# %%
for n, fit in fits.items():
    interval, band = fit.interval(grid).mean(), fit.credible_band(grid, tau=0.25).mean()
    print(
        f"n = {n:4}: mean width {interval['upper'] - interval['lower']:.2f} for the interval, "
        f"{band['upper'] - band['lower']:.2f} for the band"
    )

# %% [markdown]
# ## The learning rate
#
# IQ-BART has no likelihood. It uses a Gibbs posterior, which is proportional to the prior times
# exp(−rate × check loss). The check loss is the one that quantile regression minimises. The learning rate
# says how much the data count against the prior. A low rate gives smooth curves and wide bands. A high rate
# follows the data closely, noise included. The default is set from the data, and `rate_scale` multiplies it.
#
# Here the truth is known. So we can measure the mean absolute error of the quantiles, and how often the 90%
# credible bands contain the true ones.

# %%
train = simulate.mixture(1000, seed=2)
tau = np.linspace(0.05, 0.95, 19)
truth = simulate.quantiles("mixture", grid, tau)


def assess(**options: float) -> dict[str, float]:
    band = iqbart("y ~ x", train, **quick, **options).credible_band(grid, tau)
    return {
        "error": np.abs(band["mean"] - truth.ravel()).mean(),
        "band width": (band["upper"] - band["lower"]).mean(),
        "band coverage": scores.coverage(truth.ravel(), band["lower"], band["upper"]),
    }


results = {scale: assess(rate_scale=scale) for scale in (0.1, 1, 10)}
print(pd.DataFrame(results).T.rename_axis("rate_scale").round(3))

# %% [markdown]
# A band's coverage depends on the rate, and is not guaranteed. On real data, `learning_rate="cv"` tunes the
# rate for prediction and `learning_rate="bootstrap"` for the coverage of bands. Each costs many fits, and
# `fit.rate_path` shows what it tried.
#
# ## Monotone or rearranged
#
# A quantile function must rise with the quantile level. By default the trees are unconstrained, and each
# posterior draw is sorted afterwards. This is called rearrangement, and it never takes a draw further from
# the truth. With `monotone=True`, every tree is constrained to rise.

# %%
print(pd.DataFrame({"rearranged": results[1], "monotone": assess(monotone=True)}).T.round(3))

# %% [markdown]
# Neither gives crossing quantiles. Choose `monotone=True` when the posterior itself should contain only valid
# quantile functions.

# %% [markdown]
# # Several responses
#
# Put several responses on the left of the formula to learn their joint distribution. IQ-BART fits the first
# given the predictors, the second given the predictors and the first, and so on. It simulates them in
# the same order.
#
# The data come from the bivariate process in O'Hagan and Ročková, "Generative Regression with IQ-BART": `y1`
# mixes a normal with an exponential, and `y2` follows `y1` with noise.

# %%
import matplotlib.pyplot as plt
import pandas as pd

from iqbart import iqbart, plots, simulate

fit = iqbart("y1 + y2 ~ x1 + x2", simulate.bivariate(2000, seed=1), seed=1)
print(fit)

# %% [markdown]
# ## Joint samples
#
# We compare samples from the fit with samples from the true process, at two settings of the predictors.

# %%
new = pd.DataFrame({"x1": [0.2, 0.8], "x2": [0.8, 0.3]}, index=["A", "B"])
truth = {name: simulate.sample("bivariate", new.loc[[name] * 10_000], seed=2) for name in new.index}

_, axes = plt.subplots(2, 2, figsize=(8.5, 6.5), sharex=True, sharey=True, layout="constrained")
for name, (left, right) in zip(new.index, axes, strict=True):
    plots.bivariate(fit, new.loc[[name]], size=1000, ax=left).set_title(f"Fit at {name}")
    right.scatter("y1", "y2", 10, "grey", data=truth[name][:1000], alpha=0.5, linewidths=0)
    right.set(title=f"Truth at {name}", xlabel="y1", xlim=(-0.5, 2.8), ylim=(-0.8, 2.2))
plt.show()

# %% [markdown]
# `sample` returns an array of rows × samples × responses, from which you can estimate the probability of any
# event. Separate fits could only multiply the marginal probabilities, which ignores the dependence.

# %%
chances = {}
for name, sample in zip(new.index, fit.sample(new, size=10_000, seed=1), strict=True):
    high = sample > 0.8
    chances[name] = {
        "truth": (truth[name][["y1", "y2"]] > 0.8).all(axis=1).mean(),
        "joint fit": high.all(axis=1).mean(),
        "as if independent": high.mean(axis=0).prod(),
    }
print("Probability that both exceed 0.8")
print(pd.DataFrame(chances).T.round(3))

# %% [markdown]
# ## Marginal and conditional distributions
#
# `predict`, `interval`, `mean` and `std` describe each response given the predictors alone.

# %%
print(fit.predict(new, tau=[0.1, 0.5, 0.9]).round(2))

# %% [markdown]
# `components` holds an ordinary fit for each response, with its own summary and plots. The fit of `y2` has
# `y1` as a predictor.

# %%
print(fit.variable_importance()[["importance", "location", "shape"]].round(3))

fit.components["y2"].plot("y1", at={"x1": 0.5, "x2": 0.5})
plt.show()

# %% [markdown]
# Any order of the responses describes the same joint distribution, but the estimates differ. Put first the
# response that you would want to condition on.

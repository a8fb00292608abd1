# %% [markdown]
# # Repeated measures
#
# A linear mixed model gives each subject a line, and gives every visit the same normal noise. Here the group
# terms are written as in lme4, but the noise may change its spread and its shape with time.
#
# The trial below is simulated, so that the truth is known. Each of 200 patients has a symptom score at ten
# visits, with an intercept and a slope of their own. At first the noise is small and symmetric. Later, flares
# make it larger and skew it to the right.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from iqbart import iqbart, plots


def trial(patients: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    patient, month = np.repeat(np.arange(patients), 10), np.tile(np.arange(10), patients)
    treated = patient % 2
    start, slope = rng.normal(0, 4, patients)[patient], rng.normal(0, 0.4, patients)[patient]
    flare = 0.7 * month * (rng.exponential(size=len(month)) - 1)
    score = 50 + start + (slope - 0.5 - 0.6 * treated) * month + rng.normal(size=len(month)) + flare
    return pd.DataFrame({"patient": patient, "month": month, "treated": treated, "score": score})


data = trial(200, seed=1)
fit = iqbart("score ~ month + treated + (month | patient)", data, transform=False, seed=1)

# %% [markdown]
# ## How patients differ
#
# The true standard deviations are 4 for the intercepts and 0.4 for the slopes, and the two are uncorrelated.
# With `transform=False`, the effects add on the scale of the score, as they do in lme4. The patients do
# not truly differ in spread, so the standard deviation of `log spread` should be near zero.

# %%
print(fit.variance_components().round(2))
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plots.caterpillar(fit, ax=left)
plots.caterpillar(fit, effect="month", ax=right)
plt.show()

# %% [markdown]
# ## A known patient
#
# One residual standard deviation does not describe these data. A patient's quantiles spread out with time,
# and the upper ones move further from the median than the lower ones.

# %%
tau = [0.05, 0.25, 0.5, 0.75, 0.95]
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, patient, title in [(left, 0, "patient 0"), (right, "new", "a new untreated patient")]:
    rows = {"patient": patient, "month": np.arange(10), "treated": 0}
    fit.predict(rows, tau).plot(ax=ax, colormap="winter", xlabel="month", ylabel="score", title=title)
right.get_legend().remove()
left.plot("month", "score", "ko", data=data[data["patient"] == 0])
right.plot("month", "score", ".", color="grey", alpha=0.4, data=data[data["treated"] == 0])
plt.show()

# %% [markdown]
# The table gives the distances from the median down to the 0.05 quantile and up to the 0.95 quantile,
# averaged over the patients. A normal mixed model would give one number for all of them. The truth is 1.6
# both ways in month 0. In month 9 it is 4.6 below and 14.5 above. The fit finds the growing skew, though
# it smooths over some of the change.

# %%
quantiles = fit.predict(data, [0.05, 0.5, 0.95])
distances = pd.DataFrame(
    {"below": quantiles[0.5] - quantiles[0.05], "above": quantiles[0.95] - quantiles[0.5]}
)
print(distances.groupby(data["month"]).mean().loc[[0, 3, 6, 9]].round(1))

# %% [markdown]
# ## A new patient
#
# A label that the fit has not seen means a random member of the population. So do rows without the `patient`
# column. Their quantiles include the differences between patients, as in the right panel above. These are the
# shares of 2,000 new patients whose scores fall below, within and above their 90% predictive intervals.

# %%
new = trial(2000, seed=2).drop(columns="patient").query("month in (0, 9)")
ends = fit.interval(new)
place = np.select([new["score"] < ends["lower"], new["score"] > ends["upper"]], ["below", "above"], "within")
print(pd.crosstab(new["month"], place, normalize="index", colnames=["score"]).round(2))

# %% [markdown]
# ## The effect of treatment
#
# The treatment lowers every quantile by 5.4 at month 9. Its credible interval allows for the fact that
# patients were randomised, and visits were not.

# %%
print(fit.comparisons("treated", tau=0.5, newdata=data[data["month"] == 9]).round(1))

# %% [markdown]
# The [manual](../docs/groups.md) gives the model, nested and crossed terms, and a comparison with lme4.

"""Ask when next quarter's National Financial Conditions Index has more than one likely value."""

from __future__ import annotations

import numpy as np
import pandas as pd
from _applications import QUICK_FIT, arguments, us_macro
from _tables import print_table

from iqbart import iqbart
from iqbart.multimodality import critical_bandwidth, modes


def main() -> None:
    args = arguments(__doc__, "us_macro.csv")
    data = us_macro(args.data).dropna()
    formula, options = "nfci ~ nfci_lag1 + gdp_growth_lag1", QUICK_FIT if args.quick else {}
    fit = iqbart(formula, data, seed=0, **options)
    found = modes(fit)
    ends = fit.predict(data, [0.25, 0.75], method="predictive")
    bandwidth = critical_bandwidth(fit, data)
    measures = pd.DataFrame(
        {"critical bandwidth": bandwidth, "relative to IQR": bandwidth / (ends[0.75] - ends[0.25])}
    )

    bands = pd.cut(
        data["nfci_lag1"],
        [-np.inf, -0.5, 0, 1, np.inf],
        labels=["up to −0.5", "−0.5 to 0", "0 to 1", "over 1"],
    )
    table = measures.groupby(bands, observed=True).median()
    table.insert(0, "quarters", bands.value_counts())
    table["multimodal"] = (found.groupby(level=0).size() > 1).groupby(bands, observed=True).sum()
    print_table("Medians and counts, by the previous quarter's NFCI", table.rename_axis("previous NFCI"))

    previous = {"previous NFCI": data["nfci_lag1"], "previous growth": data["gdp_growth_lag1"]}
    ranks = pd.DataFrame({name: measures.corrwith(v, method="spearman") for name, v in previous.items()})
    print_table("Rank correlations", ranks.rename_axis("measure"))

    locations = found["location"].map("{:.2f}".format).groupby(level=0).agg(", ".join)
    crisis = pd.DataFrame({"previous NFCI": data["nfci_lag1"], "NFCI": data["nfci"]}).join(measures)
    crisis["modes"] = locations
    print_table("The financial crisis", crisis.loc["2007Q2":"2009Q4"])


if __name__ == "__main__":
    main()

"""A column of dates that stayed text is refused with the cell that kept it so."""

import pandas as pd
import pytest

from iqbart import iqbart

DAYS = pd.date_range("2020", periods=20).strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize(("odd", "response"), [("Total", 190), ("Total", None), ("2020-02-30", 20)])
def test_the_cell_that_is_no_date_is_quoted(odd, response):
    data = pd.DataFrame({"date": [*DAYS, odd], "sales": [*range(20), response]})
    with pytest.raises(ValueError, match=f"'date' holds dates as text.* no date, '{odd}'"):
        iqbart("sales ~ date", data)

"""New rows are matched to a table's columns in the same way, whatever holds them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

from credens.data.reading.table import Table

FRAME = pd.DataFrame({"size": [1.5, np.nan, 4.0], "kind": ["b", "a", None]})
REVERSED = FRAME.iloc[:, ::-1]
WITH_NONE = REVERSED.astype(object).where(REVERSED.notna(), None)
FORMS = {
    "reordered": REVERSED,
    "with another column": REVERSED.assign(note="x"),
    "with a column twice": pd.concat([FRAME, 2 * FRAME[["size"]]], axis=1),
    "with other names": FRAME.set_axis([0, 1], axis=1),
    "dictionary": WITH_NONE.to_dict("list"),
    "records": WITH_NONE.to_dict("records"),
    "array": FRAME.to_numpy(),
    "Polars": pl.from_pandas(REVERSED),
    "Dask": dd.from_pandas(REVERSED, npartitions=2),
}


@pytest.mark.parametrize("form", FORMS)
def test_new_rows_get_the_tables_own_coding(form):
    found = Table.read(FRAME, "text").encode(FORMS[form])
    np.testing.assert_equal(found, [[1.5, 1], [np.nan, 0], [4, np.nan]])


def test_a_column_that_is_lacking_is_named():
    with pytest.raises(ValueError, match=r"need the columns \['size', 'kind'\]"):
        Table.read(FRAME, "text").encode(FRAME.rename(columns={"kind": "sort"}))


def test_a_strict_reader_does_not_choose_between_two_columns_of_one_name():
    with pytest.raises(ValueError, match=r"\['size'\] repeat"):
        Table.read(FRAME, "text").encode(FORMS["with a column twice"], strict=True)


def test_records_are_never_matched_by_position():
    with pytest.raises(TypeError, match="need the names"):
        Table.read(FRAME, "text").encode([{1: "a", 0: 2.0}])

import polars as pl

from lossbench.schemas.spreadsheet import csv_bytes, restore


def test_formulas_are_neutralised_and_can_be_restored():
    names = ["=cmd|x", "+1", "-1", "@a", "\t=1", " =1", "'=1", "'plain", "plain"]
    written = pl.read_csv(csv_bytes(pl.DataFrame({"=name": names, "amount": -1.5})))
    assert written.columns == ["'=name", "amount"]
    assert written["'=name"].to_list() == [f"'{name}" for name in names[:7]] + names[7:]
    assert written.select(restore(pl.col("'=name"))).to_series().to_list() == names
    assert written["amount"][0] == -1.5

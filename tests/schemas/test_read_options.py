import pytest
from pydantic import ValidationError

from lossbench.schemas.read_options import ReadOptions


def test_flags_override_only_what_they_set():
    config = ReadOptions(units=1000, lags="months", columns={"paid": "P", "lag": "L"})
    merged = ReadOptions(lags="years", columns={"paid": "Q"}).over(config)
    assert merged == ReadOptions(units=1000, lags="years", columns={"paid": "Q", "lag": "L"})


def test_only_a_single_line_names_the_file():
    lines = [ReadOptions().for_lines(given).line for given in (["WC"], ["WC", "CA"], None)]
    assert lines == ["WC", None, None]


@pytest.mark.parametrize("bad", [{"units": 0}, {"encoding": "rot13"}, {"delimiter": ";;"}])
def test_bad_values_are_refused(bad):
    with pytest.raises(ValidationError):
        ReadOptions(**bad)

import io

import numpy as np
import pytest
from matplotlib.image import imread

from lossbench import InputError, Mack
from lossbench.models.development.gp.summary import GPSummary, VarianceSplit
from lossbench.reports import gp_figures
from lossbench.scoring.config import StudyConfig
from lossbench.scoring.runner import run_jobs
from lossbench.scoring.study import Study

SUMMARY = GPSummary(
    length_scales={"origin": np.linspace(2, 6, 50), "lag": np.linspace(1, 3, 50)},
    noise_sd=np.outer(np.linspace(0.5, 1.5, 50), np.linspace(0.05, 0.01, 10)),
    hurdle_probability=np.linspace(0, 0.8, 10),
    surface=np.zeros((10, 10)),
    variance=VarianceSplit(1.0, 2.0, 1.0),
    correlation=np.array([[1, 0.9], [0.9, 1]]),
)


def built(draw, *arguments):
    """The panels, having checked that they render."""
    assert imread(io.BytesIO(draw(*arguments))).std() > 0
    return draw.__wrapped__(*arguments).axes


def test_the_summary_shows_variance_shares_and_correlations():
    axes = built(gp_figures.summary_figure, SUMMARY)
    assert [bar.get_height() for bar in axes[3].patches] == [0.25, 0.5, 0.25]
    assert axes[4].texts[1].get_text() == "0.900"


def test_paths_and_density_show_the_outcome(simulate_company):
    square = simulate_company(1)
    predictions = {"mack": Mack(seed=1, draws=50).fit(square.cut(1997)).predict()}
    (paths,) = built(gp_figures.paths_figure, predictions, 1995, square.paid)
    assert len(paths.lines) == 50 + 3 and (paths.lines[-1].get_ydata() == square.paid[7]).all()
    (density,) = built(gp_figures.density_figure, predictions, square.paid)
    assert density.lines[0].get_xdata()[0] == square.paid[:, -1].sum()
    with pytest.raises(InputError, match="no origin 2001"):
        gp_figures.paths_figure(predictions, 2001)
    with pytest.raises(InputError, match="one or more predictions"):
        gp_figures.density_figure({})


def test_backtest_figures_have_each_line(simulate_company):
    book = [simulate_company(seed, line) for seed in (1, 2) for line in ("CA", "WC")]
    results = run_jobs(Study(book, StudyConfig(models=("mack",), draws=100)).jobs("mack", 1997))
    axes = built(gp_figures.step_ahead_figure, results)
    errors = [r.horizons[0].mean - r.horizons[0].actual for r in results if r.line == "WC"]
    assert axes[1].lines[0].get_ydata()[0] == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    with pytest.raises(InputError, match="one Gaussian process"):
        gp_figures.lines_figure(results)
    detailed = [result.model_copy(update={"details": SUMMARY.as_json()}) for result in results]
    hurdle = built(gp_figures.lines_figure, detailed)[3]
    assert [line.get_ydata()[-1] for line in hurdle.lines] == [0.8, 0.8]

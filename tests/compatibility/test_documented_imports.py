"""Every import that a release's docs and examples gave still works. Never remove a name."""

from importlib import import_module

import pytest

# interface.txt covers the names in `lossbench` itself.
RELEASE_0_1_0 = {
    "flows.launch": ("run_backtest", "run_recalibration"),
    # No page gives this one, but every registered MLflow model names it as its loader.
    "flows.pyfunc": ("_load_pyfunc",),
    "flows.session": ("prefect_session",),
    "ingest.book": ("read_book",),
    "ingest.portfolio": ("read_portfolio",),
    "ingest.schedule_p": ("schedule_p_table", "schedule_p_triangle"),
    "models.development.gp.single": ("GPHurdleVirtual", "gp_summary"),
    "models.development.tail": ("tail_pattern", "with_bondy_tail"),
    "models.dynamic_glm": (
        "Constant",
        "Constraint",
        "DynamicGLM",
        "InfeasibleError",
        "Jumps",
        "Observations",
        "Seasonal",
        "Smooth",
        "Transition",
        "cross_validate",
        "density_ratio_rows",
        "fit_quantiles",
        "fused_lasso",
        "jones_gerber",
        "kalman_smoother",
        "l1_trend_filter",
        "quantile_splines",
        "whittaker",
    ),
    "models.dynamic_glm.monitoring": ("monitor",),
    "models.priors": ("InformedModel",),
    "models.score_driven": ("Components", "ScoreDriven"),
    "reports.gp_figures": (
        "density_figure",
        "lines_figure",
        "paths_figure",
        "step_ahead_figure",
        "summary_figure",
    ),
    "reports.score_driven_figures": ("components_figure", "fit_figure", "residuals_figure"),
    "schemas.cells": ("cell_schema",),
    "schemas.monitor": ("MonitorConfig",),
    "schemas.read_options": ("ReadOptions",),
    "scoring.config": ("StudyConfig",),
}
# What its pages add to those.
RELEASE_0_2_0 = {
    "calibration.backtesting": ("backtest",),
    "calibration.recalibration": ("recalibrate",),
    "models.development.merz_wuthrich": ("merz_wuthrich",),
    "models.dynamic_glm": (
        "SmoothEffect",
        "local_regression",
        "market_position",
        "missing_factor_check",
    ),
    "scoring.runner": ("run_jobs",),
}


@pytest.mark.parametrize(("path", "names"), [*RELEASE_0_1_0.items(), *RELEASE_0_2_0.items()])
def test_the_module_still_has_its_documented_names(path, names):
    module = import_module(f"lossbench.{path}")
    assert [name for name in names if not callable(getattr(module, name, None))] == []

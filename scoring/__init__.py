"""Backtest cases, metrics and paired comparisons."""

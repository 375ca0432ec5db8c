"""Prefect flows, their deployments, and the servers and processes that they run on."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

# Loss data is confidential. Both libraries read these once, when they are imported.
os.environ.setdefault("DO_NOT_TRACK", "true")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS", "false")

# mlflow/ has no __init__.py, lest it shadow MLflow, so a plain `pip install -e .` cannot find it.
if find_spec("lossbench.mlflow") is None:
    sys.modules["lossbench"].__path__.append(str(Path(__file__).parents[1]))

"""Every speed and memory figure in one table. Name some benchmarks to run only those.

python -m benchmarks [samplers] [classical] [pipeline] [reading] [reserve] [monitoring] ...
"""

import sys
from importlib import import_module

from benchmarks.figures import print_table

NAMES = (
    "samplers",
    "classical",
    "pipeline",
    "reading",
    "reserve",
    "monitoring",
    "score_driven",
    "risk_cost",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"No benchmark {', '.join(sorted(unknown))}. There are: {', '.join(NAMES)}.")
    modules = (import_module(f"benchmarks.{name}") for name in sys.argv[1:] or NAMES)
    print_table(figure for module in modules for figure in module.measure())

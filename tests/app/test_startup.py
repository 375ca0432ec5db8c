"""What `reserve` imports, in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "workers_comp.csv"
OWN_MODEL = """
import pandera.pandas
from lossbench import Mack

class Mine(Mack):
    name = "mine"
"""


def reserve(folder, *arguments):
    command = [sys.executable, "-m", "lossbench", "reserve", "--draws=100", *arguments]
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_default_reserve_loads_no_library_that_it_does_not_use(tmp_path):
    ended = reserve(tmp_path, EXAMPLE)
    assert ended.returncode == 0 and "Compiling" not in ended.stderr
    modules = {line.rpartition("| ")[2].strip() for line in ended.stderr.splitlines()}
    loaded = {name.partition(".")[0] for name in modules if name.count(".") > 1}
    assert "pandera" in loaded
    assert not loaded & {"pandas", "hypothesis", "numba", "pymc", "prefect", "mlflow"}
    assert "pyarrow.lib" not in modules


def test_the_schema_still_names_a_fault(tmp_path):
    (tmp_path / "twice.csv").write_text("origin,lag,paid\n2020,1,5\n2020,1,6\n2021,1,7\n")
    ended = reserve(tmp_path, "twice.csv")
    assert ended.returncode == 2 and "origin 2020, lag 1 is given more than once" in ended.stderr


def test_a_model_of_your_own_can_use_pandera_with_pandas(tmp_path):
    (tmp_path / "own.py").write_text(OWN_MODEL)
    assert "Model: mine" in reserve(tmp_path, EXAMPLE, "--model=own:Mine").stdout


def test_a_program_that_runs_the_command_can_then_use_pandera_with_pandas(tmp_path):
    program = f"""
from lossbench.cli import main
try:
    main(["reserve", {str(EXAMPLE)!r}, "--model=mack", "--draws=100"])
finally:
    import pandera.pandas
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, capture_output=True)

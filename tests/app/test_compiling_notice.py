"""The terminal says that a model is compiling: before the wait, and on first use only."""

import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from lossbench.flows.runtime.worker import Worker
from lossbench.models.compiling import cache, notice

EXAMPLE = Path(__file__).parents[2] / "examples" / "workers_comp.csv"


def stderr_of(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    env = os.environ | {name: str(value) for name, value in environment.items()}
    return subprocess.run(command, env=env, capture_output=True, text=True, check=True).stderr


@pytest.mark.slow
def test_a_command_says_so_on_first_use_only(tmp_path):
    command = ("-m", "lossbench", "reserve", EXAMPLE, "--model=chain_ladder", "--draws=100")
    said = [stderr_of(*command, LOSSBENCH_COMPILE_CACHE=tmp_path / "cache") for _ in range(2)]
    assert [text.count("Compiling") for text in said] == [1, 0]


def test_a_kernel_in_numbas_cache_says_so_on_first_use_only(tmp_path):
    (tmp_path / "kernels.py").write_text(
        "import sys\n"
        "from lossbench.models.compiling import jit, notice\n"
        "def double(x): return 2 * x\n"
        "with notice.listening(sys.stderr.write): jit.cached(double)(1), jit.cached(double)(1.0)\n"
    )
    said = [stderr_of(tmp_path / "kernels.py", NUMBA_CACHE_DIR=tmp_path) for _ in range(2)]
    assert said == [notice.FIRST_USE, ""]


@pytest.mark.parametrize(
    ("module", "expected"),
    [("lossbench.models.compiling.jit", notice.FIRST_USE), ("mine", notice.OWN_MODEL)],
)
def test_workers_say_so_once_and_before_the_wait(module, expected, tmp_path, monkeypatch):
    monkeypatch.setenv("LOSSBENCH_COMPILE_CACHE", str(tmp_path / "cache"))
    heard = tmp_path / "heard"

    def compile_once_heard():
        import time

        for _ in range(600):
            if heard.exists():
                return heard.read_text()
            time.sleep(0.05)
        return "nothing was said"

    def tell(text):
        assert not heard.exists()
        (tmp_path / "text").write_text(text)
        (tmp_path / "text").rename(heard)

    with notice.listening(tell):
        for _ in range(2):
            with closing(Worker()) as worker:
                assert (
                    worker.call(cache.load_or_compile, module, "", {}, compile_once_heard)
                    == expected
                )

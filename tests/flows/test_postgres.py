import os
import shutil
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


@pytest.fixture
def postgres(free_ports):
    """The URL of a new server, less the name of the database."""
    folders = [*map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"))), os.environ["PATH"]]
    (port,) = free_ports(1)
    # PostgreSQL refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:

        def run(program, *arguments):
            found = shutil.which(program, path=os.pathsep.join(folders))
            assert found, "This test needs PostgreSQL's server programs."
            environment = {"PGDATA": f"{folder}/data", "PGPASSWORD": "hunter2", "LC_ALL": "C"}
            subprocess.run([found, *arguments], user=user, cwd=folder, env=environment, check=True)

        Path(folder, "password").write_text("hunter2")
        if user:
            shutil.chown(folder, user)
        run("initdb", "-U", "anna", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "-N")
        options = f"-h 127.0.0.1 -p {port} -k {folder} -F"
        run("pg_ctl", "start", "-t", "300", "-l", "log", "-o", options)
        try:
            for name in ("prefect", "mlflow"):
                run("createdb", "-h", folder, "-p", str(port), "-U", "anna", name)
            yield f"postgresql://anna:hunter2@127.0.0.1:{port}"
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


def test_a_recalibration_is_stored_in_postgresql(
    postgres, start_command, write_book, cheap_config, tmp_path
):
    import psycopg2

    def rows(database, query):
        with closing(psycopg2.connect(f"{postgres}/{database}")) as connection:
            cursor = connection.cursor()
            cursor.execute(query)
            return cursor.fetchall()

    (tmp_path / "cheap.toml").write_text(cheap_config)
    command = start_command(
        tmp_path / "home",
        *("recalibrate", write_book(tmp_path / "book.csv"), "--config", "cheap.toml"),
        PREFECT_SERVER_DATABASE_CONNECTION_URL=f"{postgres}/prefect",
        MLFLOW_TRACKING_URI=f"{postgres}/mlflow",
    )
    assert command.wait(1200) == 0, command.transcript()

    assert rows("prefect", "select state_type::text from flow_run") == [("COMPLETED",)]
    assert rows("prefect", "select distinct state_type::text from task_run") == [("COMPLETED",)]
    assert rows("mlflow", "select distinct status from runs") == [("FINISHED",)]
    assert rows("mlflow", "select count(*) from latest_metrics where key = 'crps'") == [(6,)]
    assert ("priors-2006-1",) in rows("mlflow", "select alias from registered_model_aliases")
    stored = rows("mlflow", "select value from params union select value from tags")
    stored += rows("prefect", "select message from log union select parameters::text from flow_run")
    assert "hunter2" not in repr(stored)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not [path for path in files if path.suffix == ".db" or b"hunter2" in path.read_bytes()]

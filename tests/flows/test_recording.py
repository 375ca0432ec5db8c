import httpx
import pytest
from prefect import flow

from lossbench.flows.recording import recorded
from lossbench.mlflow.tracking import connect, experiment_id


@pytest.mark.parametrize(
    ("error", "in_mlflow", "in_prefect"),
    [(ValueError, "FAILED", "FAILED"), (KeyboardInterrupt, "KILLED", "CRASHED")],
)
def test_a_run_that_is_cut_short_is_closed(prefect_server, home, error, in_mlflow, in_prefect):
    @flow
    def cut_short():
        with recorded("test", {"source": "postgresql://anna:s3cret@db/x", "a": {"b%": 1}}):
            raise error

    with pytest.raises(error):
        cut_short()
    (run,) = connect().search_runs([experiment_id(connect())])
    assert run.info.status == in_mlflow
    assert (run.data.params["source"], run.data.params["a.b_"]) == ("postgresql://***@db/x", "1")
    flow_run = httpx.get(f"{prefect_server}/flow_runs/{run.data.tags['prefect.flow_run_id']}")
    assert flow_run.json()["state_type"] == in_prefect

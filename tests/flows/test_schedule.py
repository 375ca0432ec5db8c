from datetime import UTC, datetime, timedelta

from lossbench.flows.schedule import AnnualRecord, missed_a_run, next_run
from lossbench.flows.settings import ServeSettings
from lossbench.schemas.storage import workspace_home

APRIL = ServeSettings().cron


def test_the_default_is_april_first_in_the_chosen_zone():
    due = next_run(APRIL, "America/New_York", datetime(2030, 4, 2, tzinfo=UTC))
    assert due == datetime(2031, 4, 1, 10, tzinfo=UTC)


def test_a_new_workspace_has_missed_nothing_until_april_has_passed():
    assert not missed_a_run(APRIL, "UTC")
    AnnualRecord(done_until=datetime.now(UTC) - timedelta(days=367)).save()
    assert missed_a_run(APRIL, "UTC")


def test_the_stored_record_still_opens():
    workspace_home().mkdir()
    path = workspace_home() / "annual.json"
    path.write_text(
        '{"format_version": 1, "done_until": "2999-04-01T06:00:00Z", '
        '"fingerprint": "ab", "version": "2998.1"}'
    )
    assert not missed_a_run(APRIL, "UTC")
    path.write_text("{dama")
    assert missed_a_run(APRIL, "UTC")

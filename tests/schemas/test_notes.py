import pickle

from lossbench import Estimate, WarningNote
from lossbench.schemas.notes import note_about


def test_a_warning_is_still_one_after_a_trip_to_a_worker():
    note = pickle.loads(pickle.dumps(WarningNote("Look.")))
    assert isinstance(note, WarningNote)
    assert (note, note.text) == ("Warning: Look.", "Look.")


def test_a_members_warning_stays_a_warning_under_its_name():
    assert note_about("csr", WarningNote("Look.")).text == "csr: Look."
    assert not isinstance(note_about("csr", "All is well."), WarningNote)


def test_notes_of_saved_fits_and_users_models_get_their_type():
    plain, warning = Estimate({}, notes=("All is well.", "Warning: Look.")).notes
    assert not isinstance(plain, WarningNote)
    assert warning.text == "Look."

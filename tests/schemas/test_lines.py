import pytest

from lossbench import load_priors, read_book
from lossbench.schemas.lines import LINES, SCHEDULE_P_LINES, usual_line

NAMES = {
    "APD": ["Auto Physical Damage", "physical damage", "Motor own damage"],
    "CMP": ["Commercial Multiple Peril", "multi-peril", "BOP"],
    "HO": ["Homeowners", "Homeowners/Farmowners", "homeowners insurance", "Homeowners multi-peril"],
    "PROF": ["Professional", "Professional liability", "E&O", "D & O"],
    "PROP": ["Property", "commercial_property", "Fire and allied lines"],
    "RE_CAS": [
        "Casualty Re",
        "Reinsurance - Casualty",
        "Reinsurance: nonproportional assumed liability",
    ],
    "RE_PROP": ["Property reinsurance", "property cat treaty", "re_prop"],
}


@pytest.mark.parametrize("code", sorted(LINES.keys() - SCHEDULE_P_LINES.keys()))
def test_the_shipped_priors_know_a_line_by_its_usual_names(code):
    for name in (code, LINES[code], *NAMES[code]):
        assert load_priors().find(name, "experience_stack").source == f"2025.0.2 {code}"


@pytest.mark.parametrize(
    "name", ["Property damage liability", "Reinsurance", "WC", "Hole in one", ""]
)
def test_another_name_stays_as_it_is(name):
    assert usual_line(name) == name


def test_a_triangle_keeps_its_name_and_is_selected_by_its_code(simulate_company):
    lines = ("Property", "Commercial property", "WC")
    book = read_book([simulate_company(1, line) for line in lines])
    assert {one.line for one in book.only(["PROP"]).triangles} == set(lines[:2])

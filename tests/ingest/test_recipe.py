"""`validate --recipe` lists a file's blocks, and writes a config that reads it."""

import tomllib

import pytest

PAID = "Paid / AY,1,2,3 / 2021,100,150,170 / 2022,110,160, / 2023,120,,"
FITTED = "AY,1,2,3 / 2021,101,149,171 / 2022,108,162, / 2023,119,,"
PAYMENTS = (
    "Claim,Loss Date,Payment Date,Currency,Paid / SECRET1,2022-03-05,2022-06-10,USD,100 / "
    "SECRET1,2022-03-05,2023-12-11,USD,50 / SECRET2,2023-07-19,2023-09-01,JPY,3000"
)


@pytest.fixture
def recipe(tmp_path):
    return tmp_path / "recipe.toml"


def test_a_refused_sheet_gets_a_recipe_that_reads_its_first_triangle(
    write, validate, recipe, latest
):
    premium = "AY,Premium / 2021,300 / 2022,310 / 2023,320"
    path = write({"Work": f"{premium} /  / {PAID} /  / {FITTED}", "Notes": "Prepared in May"})
    assert "--recipe FILE.toml lists the blocks" in validate(path)[0]
    said, book = validate(path, "--recipe", recipe)
    assert book is None and "sheet 'Work', A6:D10:" in said and "2021 | 100 | 150 | 170" in said
    tables = tomllib.loads(recipe.read_text())["reading"]["table"]
    assert [(one.get("range"), "skip" in one) for one in tables] == [
        ("A1:B4", False),
        ("A6:D10", False),
        ("A12:D15", True),
        (None, True),
    ]
    said, book = validate(path, "--config", recipe)
    assert (latest(book)[0], book.triangles[0].premium.sum()) == (
        450,
        930,
    ) and "Warning" not in said


def test_a_doubt_is_guessed_in_plain_sight_and_no_claim_is_shown(write, validate, recipe, latest):
    said, _ = validate(path := write(PAYMENTS), "--recipe", recipe)
    assert "a guess that reads the data" in said and "SECRET" not in said + recipe.read_text()
    assert "# CHECK: the first of these readings" in recipe.read_text()
    assert latest(validate(path, "--config", recipe)[1])[0] == 150


def test_the_recipe_of_a_file_that_reads_keeps_its_flags_and_serves_next_year(
    write, validate, recipe
):
    _, book = validate(write(PAID), "--units", 1000, "--column", "origin=AY", "--recipe", recipe)
    assert validate(write(PAID), "--config", recipe)[1].triangles == book.triangles
    later = write("Paid / AY,1,2,3,4 / 2021,1,2,3,4 / 2022,1,2,3, / 2023,1,2,, / 2024,1,,,", "next")
    assert validate(later, "--config", recipe)[1].triangles[0].shape == (4, 4)


def test_a_files_text_sets_no_option_and_an_edited_recipe_is_kept(write, validate, recipe):
    path = write(f'"x\n[reading]\nunits = 5\x7f" / {PAID} /  / {FITTED}')
    validate(path, "--recipe", recipe)
    assert "units" not in tomllib.loads(before := recipe.read_text())["reading"]
    assert "may hold your edits" in validate(path, "--recipe", recipe)[0]
    assert recipe.read_text() == before


def test_a_file_that_nothing_reads_still_gets_its_blocks(write, validate, recipe):
    said, _ = validate(write("a,b / 1,x /  / c,d / y,z"), "--recipe", recipe)
    assert "does not read the data yet" in said and "A4:B5" in recipe.read_text()

"""Files as people save them: each gives the clean file's result, or a message with the cause and the line."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tight_binding import COMPLEX, hr_text

from triqs_nqs import AccuracyWarning, InputError
from triqs_nqs.dmft.job import read_job
from triqs_nqs.dmft.tables import read_table
from triqs_nqs.dmft.text import read_toml
from triqs_nqs.dmft.wannier90 import read_hoppings
from triqs_nqs.frontends.command.main import main

COLUMNS = ("ω", "y")
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
ENDINGS = st.sampled_from(["\n", "\r\n", "\r"])
SEPARATORS = st.sampled_from([" ", "   ", "\t", ",", ", ", ";", "\xa0"])
TITLES = st.lists(
    st.sampled_from(["SrVO3 at 300 K", "energy (eV), dos", "2026-12-01", "3 bands, résumé"]), max_size=2
)
FILLERS = st.sampled_from(["", "  ", ",,", "# 1 2", "! note", "% 3,5"])
NOTATIONS = st.sampled_from(
    [repr, "{:+.17E}".format, lambda x: f"{x:.17E}".replace("E", "D"), '"{!r}"'.format]
)
TOML = """[interaction]
U = 2.5
[lattice]
kind = "bethe"  # 1d0
half_bandwidth = [1.0, 0.5]
crystal_field = 0.0
filling = 1.5
[loop]
iterations = 10
mixing = 0.5
tolerance = 1e-3
"""
IMPURITY = """[interaction]
U = 2
J = 0.1
[impurity]
level = -1
orbitals = 2
field = 0
[hybridization]
kind = "poles"
energies = [0.1]
couplings = [0.3]
"""


def through_file(reader, content, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "file")).write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, *arguments)


@st.composite
def saved(draw, lines, titles=TITLES, fillers=FILLERS):
    lines = [*draw(titles), *lines]
    for _ in range(draw(st.integers(0, 3))):
        lines.insert(draw(st.integers(0, len(lines))), draw(fillers))
    ending = draw(ENDINGS)
    return (ending.join(lines) + draw(st.sampled_from(["", ending]))).encode(draw(ENCODINGS))


@settings(max_examples=100)
@given(data=st.data(), seed=st.integers(0, 1000), separator=SEPARATORS, notation=NOTATIONS)
def test_tables(data, seed, separator, notation):
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(6, 2)) * 10.0 ** rng.integers(-8, 8, (6, 2))
    table = table[np.argsort(table[:, 0] * (-1) ** seed)]
    content = data.draw(saved([separator.join(map(notation, row)) for row in table.tolist()]))
    assert np.array_equal(through_file(read_table, content, COLUMNS), table.T)


@given(data=st.data(), separator=SEPARATORS, fortran=st.booleans())
def test_wannier_files(data, separator, fortran):
    clean = hr_text(COMPLEX, degeneracies=[1, 2, 2, 4, 4])
    text = re.sub(r"(\.\d+)", r"\1D+00", clean) if fortran else clean
    content = data.draw(saved([separator.join(line.split()) for line in text.splitlines()[1:]]))
    ours, expected = (through_file(read_hoppings, variant).on_mesh(4) for variant in (content, clean))
    assert np.array_equal(ours, expected)


@given(
    data=st.data(),
    number=st.sampled_from(["0.5", ".5", "5.D-1", "5d-1", "+0.50E0"]),
    gap=st.sampled_from([" ", "\t"]),
)
def test_toml(data, number, gap):
    lines = TOML.replace("0.5", number).replace(" ", gap).splitlines()
    content = data.draw(saved(lines, st.just([]), st.sampled_from(["", "# U = 1d0", " \t"])))
    assert through_file(read_toml, content) == through_file(read_toml, TOML)


@pytest.mark.parametrize(
    "content",
    [
        "Énergie\n-1.5 0.25\n2 1e-100".encode("cp1252"),
        "\N{MINUS SIGN}1.5 0.25\n2 1.0-100",
        "-1.5 0.25\n-1.5 0.25\n2 1e-100",
        "(-1.5,0.25)\n(2.0,1e-100)",
    ],
)
def test_rarer_forms(content):
    assert through_file(read_table, content, COLUMNS).tolist() == [[-1.5, 2], [0.25, 1e-100]]


@pytest.mark.parametrize("comment", ["#N points", "# N/A", "#N/Area", "#NUMBER", "# was #N/A", "! #REF!"])
def test_a_comment_is_not_taken_for_a_spreadsheet_error(comment):
    content = f"{comment}\n1 2 {comment}\n3 4{comment}\n"
    assert through_file(read_table, content, COLUMNS).tolist() == [[1, 3], [2, 4]]


def test_numbers_that_fill_their_columns():
    assert through_file(read_table, "-1.5-0.25\n2.0-10.0", COLUMNS).tolist() == [[-1.5, 2], [-0.25, -10]]


def test_unread_columns_are_mentioned():
    with pytest.warns(AccuracyWarning, match="has 3 columns"):
        assert through_file(read_table, "1 2 3\n4 5 6", COLUMNS).tolist() == [[1, 4], [2, 5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2\n3\n", "line 2: 1 columns"),
        ("1 2\n3 x\n", "line 2: expected a row of numbers"),
        ("0.5 O.2\n3 4\n", "line 1: expected a row of numbers"),
        ("1 2\n3 nan\n", "line 2: NaN.* ω = 3"),
        ("1 2\n3,,4\n", "line 2: expected"),
        ("x y\n1,5 2,5\n", "line 2: decimal commas"),
        ("x;y\n1;2,5\n", "line 2: decimal commas"),
        ('"1,5","2,5"\n', "line 1: decimal commas"),
        ("401\n1 2\n", "line 1: 1 columns.*title"),
        ("1 2\n3 4\n\n1 5\n", "line 4: ω = 1 has other values in line 1"),
        (",x,y\n0,-1.5,2\n1,0.5,3\n2,1.5,2\n", "line 2: the first column seems to count the rows"),
        ("0,1\n-1.5,2\n0.5,3\n", "line 1: this row seems to be a header"),
        (
            "7 1\n" + "".join(f"{x / 10} 1\n" for x in range(3, -4, -1)),
            "line 1: this row seems to be a header",
        ),
        ("0.1 1\n0.3 1\n\n0.2 5\n0.4 5\n", "line 4: the first column turns back"),
        ("-2.0 ******** ********\n1 2\n", "line 1: expected"),
        ("omega ImDelta ReDelta\n1 2\n", "line 1: this title has the imaginary part before"),
        *(
            (f"1 2\n{row.format(error)}\n5 6\n", f"line 2: {re.escape(error)} marks a value")
            for error in ("#DIV/0!", "#N/A", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!")
            for row in ("{}\t4", "3,{}")
        ),
        ("#N/A;#N/A\n1;2\n", "line 1: #N/A marks a value"),
        ('1,2\n"#REF!","4"\n', "line 2: #REF! marks a value"),
        ("1 2\n3 4 #NUM! # note\n", "line 2: #NUM! marks a value"),
        ("1 2\n3 -1.#IND00\n", "line 2: #IND marks a value"),
        ("only words\n", "no rows of numbers"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x10\xffworkbook.xml", "not a text file"),
    ],
)
def test_an_ambiguous_table_gets_its_cause_and_line(content, message):
    with pytest.raises(InputError, match=message):
        through_file(read_table, content, COLUMNS)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.5", "2,5", "line 2.*decimals with a point"),
        ("[interaction]", "My run\n[interaction]", "line 1.*start with #"),
        ('"bethe"', "bethe", "line 4.*quotes"),
        ('"bethe"', '"C:\\Users"', "line 4.*path with /"),
        ("U =", "u =", "Did you mean 'U'"),
        ("[loop]", "[loops]", "Did you mean 'loop'"),
    ],
)
def test_a_slip_in_toml_gets_its_cause(old, new, message):
    with pytest.raises(InputError, match=message):
        through_file(read_job, TOML.replace(old, new))


@pytest.mark.parametrize(
    "value", ['"a"', "true", "[]", '["a"]', "[[1], []]", "{a = 1}", "nan", "1e400", "2026-01-01", "9" * 400]
)
@pytest.mark.parametrize("text", [TOML, IMPURITY], ids=["loop", "impurity"])
def test_a_value_of_the_wrong_kind_is_an_input_error_under_every_key(text, value):
    for key in re.findall(r"^\w+ =.*", text, re.M):
        if not (key.startswith("iterations") and value.isdigit()):
            with pytest.raises(InputError):
                through_file(read_job, text.replace(key, f"{key.split()[0]} = {value}"))
                print(key)


@settings(max_examples=100)
@given(place=st.integers(0, 10**4), length=st.integers(0, 40), junk=st.binary(max_size=4))
def test_a_damaged_wannier_file_is_read_or_refused(place, length, junk):
    clean = hr_text(COMPLEX).encode()
    place %= len(clean)
    try:
        hoppings = through_file(read_hoppings, clean[:place] + junk + clean[place + length :])
    except InputError as error:
        assert "file" in str(error)
    else:
        h = hoppings.on_mesh(3)
        np.testing.assert_allclose(h, h.conj().swapaxes(-1, -2), atol=1e-12)


def test_a_wannier_file_with_text_in_every_row_is_not_called_truncated():
    with pytest.raises(InputError, match="line 2: expected the number of orbitals"):
        through_file(read_hoppings, hr_text(COMPLEX).replace("\n", ",checked\n"))


CLEAN = "-1.0 0.1\n-0.5 0.5\n0.0 0.6\n0.5 0.4\n1.0 0.2\n"
DOS_COLUMNS = ("energy", "density of states")


@pytest.mark.parametrize("title", ["", "energy dos\n"])
@pytest.mark.parametrize(
    "row",
    [
        *("n/a 0.1", "NA,0.1", "1.5- 0.1", "******** 0.1", "- 0.1", "-1.5eV 0.1", "~1.5 0.1", "-1..5 0.1"),
        *("n/a n/a", "1.5- 0.1-", "2 n/a", "2 ****", '"",0.1'),
    ],
)
def test_a_damaged_first_row_is_not_taken_for_a_title(title, row):
    with pytest.raises(InputError, match=f"line {1 + bool(title)}: expected a row of numbers"):
        through_file(read_table, f"{title}{row}\n{CLEAN}", DOS_COLUMNS)


@pytest.mark.parametrize("row", ["NEDOS 5", "O.5 0.1"])
def test_a_title_that_may_be_data_is_named(row):
    with pytest.warns(AccuracyWarning, match="line 1 is skipped as a title"):
        assert through_file(read_table, f"{row}\n{CLEAN}", DOS_COLUMNS).shape == (2, 5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "title", ["---- ----", "2026-12-01 10:30", "E (eV)  DOS (1/eV)", "3d states", "U = 2"]
)
def test_a_plain_title_is_skipped_in_silence(title):
    assert through_file(read_table, f"{title}\n{CLEAN}", DOS_COLUMNS).shape == (2, 5)


@pytest.mark.parametrize(
    ("dash", "encoding"), [*((dash, "utf-8") for dash in "\u2010\u2011\u2012–—−\uff0d"), ("–", "cp1252")]
)
def test_a_typographic_minus_is_a_minus(dash, encoding):
    content = "-1.0 1e-1\n-0.5 0.5\n".replace("-", dash).encode(encoding)
    assert through_file(read_table, content, COLUMNS).tolist() == [[-1, -0.5], [0.1, 0.5]]


@pytest.mark.parametrize("separator", [" ", ",", ";", "\t"])
@pytest.mark.parametrize(
    "notes", [["ok"] * 5, ["lower band edge", "", "E_F", "", ""], ["", "", "a.b", "n/a", '"x, y"']]
)
def test_a_further_text_column_is_ignored(separator, notes):
    rows = (separator.join([*row.split(), note]) for row, note in zip(CLEAN.splitlines(), notes, strict=True))
    with pytest.warns(AccuracyWarning, match="The first 2 are read"):
        table = through_file(read_table, "\n".join(rows), DOS_COLUMNS)
    assert np.array_equal(table, through_file(read_table, CLEAN, DOS_COLUMNS))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.1 -1.0\n0.5 -0.5\n0.6 0.0\n0.4 0.5\n0.2 1.0\n", "swapped"),
        ("0 -1\n0.5 -0.5\n0.6 0\n0.5 0.5\n0 1\n", "swapped"),
        ("0.5 -1\n0.5 1\n", "swapped"),
        ("DOS energy\n0.1 1\n0.2 2\n", "line 1: .*swapped"),
        ("a -1.0 0.1\nb 1.0 0.1\n", "line 1: "),
        ("-1.0 0.1 7 ok\n0.0 8 ok\n", "line 2: 2 columns instead of 3"),
    ],
)
def test_columns_in_the_wrong_place_are_named(content, message):
    with pytest.raises(InputError, match=message):
        through_file(read_table, content, DOS_COLUMNS)


def test_im_before_re_is_named_without_a_title(tmp_path, capsys):
    omega = np.linspace(-2, 2, 40)
    delta = 1 / (omega + 0.3j)
    np.savetxt(tmp_path / "delta.dat", np.column_stack([omega, delta.imag, delta.real]))
    bath = IMPURITY.partition("kind")[0] + 'kind = "file"\npath = "delta.dat"\n'
    (tmp_path / "job.toml").write_text(bath)
    assert main(["run", str(tmp_path / "job.toml")]) == 2
    assert "swapped" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:.*columns")
def test_numbers_beside_a_text_column_decide_whether_a_loop_resumes(tmp_path):
    (tmp_path / "job.toml").write_text(
        '[interaction]\nU = 1\n[lattice]\nkind = "dos"\npath = "dos"\nmu = 0\n'
    )

    def digest(table):
        (tmp_path / "dos").write_text(table.replace("0.2", "0.1"))
        return read_job(tmp_path / "job.toml").digest

    labelled = CLEAN.replace("\n", " ok\n")
    assert digest(CLEAN) == digest(labelled) != digest(labelled.replace("0.6", "0.7"))


def test_a_spreadsheets_bracketed_negative_number_is_not_read_as_positive(tmp_path):
    (tmp_path / "delta.dat").write_text("Δ at D = (1.0)\n0.0 0.0 (0.5)\n0.5 (0.2) (0.4)\n")
    with pytest.raises(InputError, match=r"line 2: .*brackets"):
        read_table(tmp_path / "delta.dat", ("ω", "Re Δ", "Im Δ"))

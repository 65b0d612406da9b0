"""Tables as people save them."""

import openpyxl
import pytest

import gpu_reliability as gr
from gpu_reliability.io.tables.reading import read_table

CLEAN = {"name": ["a", "b", "c"], "load": [1234.5, -0.25, 7]}
FORMS = {
    "plain": "name,load\na,1234.5\nb,-0.25\nc,7\n",
    "semicolons": "name;load\r\na;1.234,5\r\nb;-0,25\r\nc;7\r\n",
    "declared": "sep=;\nname;load\na;1 234,5\nb;-0,25\nc;7",
    "tabs": "name\tload\na\t1,234.5\nb\t−0.25\nc\t７\n",
    "quoted thousands": 'name, load\na, "1,234.5"\nb, -25%\nc, 7\n',
    "title, units and total": "Tests,\n\nname,load\n-,kN\na,1234.5\n,\nb,-.25\nc,7e0\nTotal,1241.25\n",
}


def read(tmp_path, content, **options):
    (path := tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, **options)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_forms(tmp_path, form, encoding):
    table = read(tmp_path, FORMS[form].encode(encoding))
    assert (table.columns, len(table.notes)) == (CLEAN, 2 * form.startswith("title"))


@pytest.mark.parametrize(("encoding", "word"), [("gbk", "恒载"), ("latin-1", "Stütze")])
def test_a_code_page_is_read_and_reported(tmp_path, encoding, word):
    table = read(tmp_path, f"name,load\n{word},1\n".encode(encoding))
    assert (table.columns["name"], "UTF-8" in table.notes[0]) == ([word], True)


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "load\n1,5\n2,25\n3\n").columns == {"load": [1.5, 2.25, 3]}


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "table.xlsx"
    for row in (["Tests"], [], ["name", "load"], ["a", 1234.5], ["b", "-0.25"], ["c", 7]):
        book.active.append(row)
    book.save(path)
    assert read_table(path).columns == CLEAN
    book.create_sheet("more").append(["x"])
    book.save(path)
    with pytest.raises(gr.InputError, match="several sheets"):
        read_table(path)
    assert read_table(path, sheet="Sheet").columns == CLEAN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name;load\na;1,234\nb;2,500\n", r"line 2, column 'load': '1,234' could be 1.234 or 1234"),
        ("name,load\na,1,5\nb,2\nc,3\n", "line 2 has more cells"),
        ("load,load\n1,2\n", "two columns are named"),
        ("1,2\n3,4\n", "must name its columns"),
        ("name,load\n", "no rows"),
        ("", "empty"),
        (b"PK\x03\x04junk", "not a readable xlsx"),
    ],
)
def test_what_is_in_doubt_is_refused(tmp_path, content, message):
    with pytest.raises(gr.InputError, match=message):
        read(tmp_path, content)


def test_the_decimal_mark_can_be_given(tmp_path):
    assert read(tmp_path, "name;load\na;1,234\n", decimal=",").columns["load"] == [1.234]


def test_the_only_sheet_with_the_columns_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on these tests"])
    for row in (["Load"], [1], [2], [4]):
        (book["tests"] if "tests" in book else book.create_sheet("tests")).append(row)
    book.save(tmp_path / "book.xlsx")
    table = read_table(tmp_path / "book.xlsx", ["load"])
    assert (table.columns, "'tests' was read" in table.notes[0]) == ({"Load": [1, 2, 4]}, True)

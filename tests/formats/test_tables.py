import csv
import datetime
import io
import itertools
import json
import random
import re
import zipfile

import openpyxl
import pytest
from support.outside_formats import FIXTURES, micbench

from micbench.errors import InputError
from micbench.formats.books import write_book
from micbench.formats.native.book import book_from_dict, book_to_dict
from micbench.formats.tables import output
from micbench.instances.catalogue import real_books
from micbench.instances.library import instance_names, load_book, on_demand
from micbench.instances.random_books import random_book

TEXT = (FIXTURES / "book.csv").read_text(encoding="utf-8-sig")
ROWS = list(csv.reader(io.StringIO(TEXT)))
BOOK = load_book(FIXTURES / "book.json")


def assert_survives(book, folder):
    for name in ("a.json", "b.csv", "c.xlsx", "d.json"):
        write_book(book, folder / name)
        book, before = load_book(folder / name), book
        assert book == before, name
    assert (folder / "a.json").read_bytes() == (folder / "d.json").read_bytes()


def read_csv(folder, text, encoding="utf-8"):
    (folder / "typed.csv").write_bytes(text.encode(encoding))
    return load_book(folder / "typed.csv")


def as_csv(rows, **dialect):
    stream = io.StringIO()
    csv.writer(stream, **dialect).writerows(rows)
    return stream.getvalue()


def edited_workbook(folder, edit):
    workbook = openpyxl.load_workbook(FIXTURES / "book.xlsx")
    edit(workbook)
    workbook.save(folder / "typed.xlsx")
    return folder / "typed.xlsx"


SHIPPED = [name for name in instance_names() if name not in real_books() and name not in on_demand()]


@pytest.mark.parametrize("name", [name for name in SHIPPED if not re.search("/day-[2-7]", name)])
def test_shipped_books_survive_every_format(tmp_path, name):
    assert_survives(load_book(name), tmp_path)


@pytest.mark.parametrize("name", ["madani/daminst-1", "omie/20250621"])
def test_real_books_survive_every_format(tmp_path, real_data, name):
    assert_survives(load_book(name), tmp_path)


@pytest.mark.parametrize("seed", range(10))
def test_random_books_survive_every_format(tmp_path, seed):
    assert_survives(random_book(seed), tmp_path)


def test_any_text_and_any_float_survive(tmp_path):
    rng = random.Random(0)
    texts = {
        "=1+1",
        "007",
        "1e5",
        "-3",
        "@a",
        "TRUE",
        "'t Hof",
        "[end]",
        "<r>a</r>",
        "_x000D_",
        "#N/A",
        "1/2",
    }
    texts |= {"a\r\nb", "periods;3", "id", "key", "value", "http://a.b", "日本", "\xa0", "a", "A", "NaN"}
    texts |= {"".join(rng.choices("' \"=,;\n\ta1.", k=rng.randint(1, 4))) for _ in range(300)}
    texts = sorted(texts)
    numbers = [0.1 + 0.2, 1 / 3, 1.234, 5e-324, 1e-7, 999999999999.9999, *(rng.random() for _ in texts)]
    blocks = [
        {"id": text, "zone": text, "side": "buy", "price": 1.234, "quantities": [number], "group": text}
        for text, number in zip(texts, numbers, strict=False)
    ]
    orders = [{"id": f"{text}!", "zone": text, "steps": []} for text in texts]
    settings = {"format": 1, "name": "", "description": " two\nlines ", "periods": 1, "zones": texts}
    book = book_from_dict(settings | {"min_price": 0, "max_price": 9, "blocks": blocks, "complex": orders})
    assert_survives(book, tmp_path)


def test_the_command_goes_round(tmp_path):
    names = [FIXTURES / "book.json", "a.csv", "b.xlsx", "c.json"]
    for source, out in itertools.pairwise(names):
        assert micbench("convert", source, out, cwd=tmp_path).returncode == 0
    assert json.loads((tmp_path / "c.json").read_bytes()) == book_to_dict(BOOK)


def test_ids_stay_text_in_a_spreadsheet(tmp_path):
    write_book(BOOK, tmp_path / "book.xlsx")
    workbook = openpyxl.load_workbook(tmp_path / "book.xlsx")
    cells = [workbook["blocks"]["A2"], workbook["complex"]["A2"]]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=1+1", "s"), ("007", "s")]
    write_book(BOOK, tmp_path / "book.csv")
    text = (tmp_path / "book.csv").read_text(encoding="utf-8")
    assert "\n'=1+1," in text and "\n'007," in text
    assert read_csv(tmp_path, TEXT.replace("'", "")) == BOOK


def test_a_long_table_goes_on_in_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "SHEET_ROWS", 2)
    assert_survives(BOOK, tmp_path)
    assert "orders 3" in openpyxl.load_workbook(tmp_path / "c.xlsx").sheetnames


def decimal_commas(cell):
    return re.sub(r"^(-?\d+)\.(\d+)$", r"\1,\2", cell).replace("1250,5", "1.250,5").replace("1300", "1.300")


def upper_case(row):
    keep = row[:1] in (["zones"], ["name"], ["description"])
    names = ("pump", "unit 1", "Peñalara")
    return [cell if cell in names or (keep and index) else cell.upper() for index, cell in enumerate(row)]


def with_titles(rows):
    yield ["Exported", "1 May", "by the desk"]
    for row in rows:
        yield from [row, ["", "", ""], []]
        if row and row[0].startswith("[") and row != ["[end]"]:
            yield ["A title for this table"]


TYPED = {
    "semicolons": as_csv([map(decimal_commas, row) for row in ROWS], delimiter=";"),
    "quoted decimal commas": as_csv([map(decimal_commas, row) for row in ROWS]),
    "semicolons with points": "sep=;\n" + as_csv(ROWS, delimiter=";"),
    "tabs": as_csv(ROWS, delimiter="\t"),
    "upper case": as_csv(map(upper_case, ROWS)),
    "spaces": as_csv([f" {cell}\xa0" for cell in row] for row in ROWS).replace("fixed_term", "Fixed Term"),
    "titles and empty rows": as_csv(with_titles(ROWS)),
    "padded to a grid": as_csv([["", *row, *[""] * (12 - len(row))] for row in ROWS]),
    "old line ends": as_csv(ROWS, lineterminator="\r"),
    "percent": TEXT.replace(",0.5,", ",50%,"),
    "notes": TEXT.replace("price_end", "price_end,Remarks").replace("20.25,80", "20.25,80,ask Monday"),
}


@pytest.mark.parametrize("how", TYPED)
def test_tables_as_people_type_them(tmp_path, how):
    assert read_csv(tmp_path, TYPED[how]) == BOOK


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_tables_in_other_encodings(tmp_path, encoding):
    assert read_csv(tmp_path, TYPED["semicolons"], encoding) == BOOK


def test_a_number_that_can_mean_two_things_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 20, column quantity: '1\.300' is ambiguous"):
        read_csv(tmp_path, TYPED["semicolons"].replace("1.250,5", "1250,5"))
    with pytest.raises(InputError, match=r"line 20, column quantity: '1,300' is ambiguous"):
        read_csv(tmp_path, TEXT.replace("1300", '"1,300"'))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fixed_term", "fixed_trem", "line 31: unknown column 'fixed_trem'; did you mean 'fixed_term'?"),
        ("period_hours", "period_huors", "line 5: unknown key 'period_huors'; did you mean 'period_hours'?"),
        ("[blocks]", "[blokcs]", "line 25: unknown table 'blokcs'; did you mean 'blocks'?"),
        ("North,3,buy", "Nort,3,buy", "line 23, column zone: unknown zone 'Nort'; did you mean 'North'?"),
        ("North,3,buy", "North,4,buy", "line 23, column period: period 4 is out of range"),
        ("group,1,2,3", "group,1,2,4", "line 26: unknown column '4': that period is out of range"),
        ("buy,70", "buy,-70", "line 23, column quantity: quantity -70 is negative"),
        ("buy,70", "buy,inf", "line 23, column quantity: quantity inf is not finite"),
        ("buy,70", "buy,", "line 23, column quantity: the cell is empty"),
        (",0,5,5", ",0,5,-5", "line 28, column 3: quantity -5 is negative"),
        ("45,33.3", "45,3333", "line 39, column price: price 3333 is outside the price range"),
        ("20.25,80", "20,25,80", "line 20: cell 7, '80', has no heading"),
        ("pump", "007", "line 32, column id: duplicate id: '007' is used twice"),
        ("Peñalara,2", "Penalara,2", "line 39, column id: unknown complex order 'Penalara'"),
        (
            "zone,period,side,quantity,price,price_end\n",
            "",
            "line 18: the table 'orders' needs a row of headings",
        ),
        ("format,1", "format,4\nstorage,5", "line 3: format 4 is newer"),
        ("[end]", "[end]\nNorth,3,buy,70,95", "line 42: there are rows after [end]"),
    ],
)
def test_a_fault_names_line_and_column(tmp_path, old, new, message):
    assert TEXT.count(old) == 1
    with pytest.raises(InputError, match=re.escape(f"typed.csv: {message}")):
        read_csv(tmp_path, TEXT.replace(old, new))


def test_a_csv_file_cut_off_anywhere_says_so(tmp_path):
    for length in range(len("[book]"), len(TEXT.rstrip()), 5):
        with pytest.raises(InputError, match=r"line \d+: the file is cut off"):
            read_csv(tmp_path, TEXT[:length])


def test_a_workbook_as_people_edit_it(tmp_path, caplog):
    def edit(workbook):
        for sheet in workbook:
            sheet.insert_rows(1, 2)
            sheet.insert_cols(1)
            sheet["A1"] = "Our book"
        workbook["orders"]["E4"] = " 1250,5 "
        workbook["orders"]["XFD1048576"].number_format = "0.00"
        workbook["orders"].title = "Orders "
        workbook.create_sheet("Read me")["A1"] = "Ask the desk."
        workbook.create_sheet("# old orders").append(["zone", "period"])

    assert load_book(edited_workbook(tmp_path, edit)) == BOOK
    assert "sheet 'Read me' is not a table of the book" in caplog.text


def test_a_csv_file_saved_as_a_workbook(tmp_path):
    workbook = openpyxl.Workbook()
    for row in ROWS:
        workbook.active.append([float(cell) if re.fullmatch(r"-?[\d.]+", cell) else cell for cell in row])
    workbook.save(tmp_path / "saved.xlsx")
    assert load_book(tmp_path / "saved.xlsx") == BOOK


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ("D2", "#DIV/0!", "row 2, column fixed_term: '#DIV/0!' is not a number"),
        ("D2", "=750*2", "row 2, column fixed_term: '#FORMULA without a value' is not a number"),
        (
            "D2",
            datetime.date(2025, 5, 1),
            "row 2, column fixed_term: the date or time 2025-05-01 is not a number",
        ),
        ("D2", True, "row 2, column fixed_term: 'TRUE' is not a number"),
        ("A3", datetime.date(2025, 5, 1), "row 3, column id: 2025-05-01 is a date or time"),
        ("A3", "#REF!", "row 3, column id: the cell shows #REF!"),
    ],
)
def test_a_cell_without_a_value_is_not_taken_for_a_default(tmp_path, cell, value, message):
    path = edited_workbook(tmp_path, lambda workbook: workbook["complex"].__setitem__(cell, value))
    with pytest.raises(InputError, match=re.escape(f"typed.xlsx: sheet 'complex', {message}")):
        load_book(path)


def test_a_calculated_formula_gives_its_value(tmp_path):
    with zipfile.ZipFile(FIXTURES / "book.xlsx") as old, zipfile.ZipFile(tmp_path / "sum.xlsx", "w") as new:
        assert any(b"<v>1500</v>" in old.read(name) for name in old.namelist())
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v>1500</v>", b"<f>750*2</f><v>1500</v>"))
    assert load_book(tmp_path / "sum.xlsx") == BOOK


def test_a_misnamed_sheet_is_not_skipped(tmp_path):
    path = edited_workbook(tmp_path, lambda workbook: setattr(workbook["blocks"], "title", "Sheet7"))
    with pytest.raises(InputError, match="sheet 'Sheet7': unknown table"):
        load_book(path)


def test_convert_spares_files_when_it_fails(tmp_path):
    (tmp_path / "bad.csv").write_text(TEXT[:300], encoding="utf-8")
    (tmp_path / "good.csv").write_text(TYPED["notes"], encoding="utf-8")
    for source, out, cause in [
        ("bad.csv", "good.csv", "cut off"),
        ("good.csv", "./good.csv", "is being read"),
        ("good.csv", "good.pdf", "must end in .json"),
    ]:
        done = micbench("convert", source, out, cwd=tmp_path)
        assert (done.returncode, cause in done.stderr, "Traceback" in done.stderr) == (2, True, False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bad.csv", "good.csv"]
    assert (tmp_path / "good.csv").read_text(encoding="utf-8") == TYPED["notes"]


def test_the_two_examples_in_the_manual_are_one_book(tmp_path):
    manual = (FIXTURES.parents[2] / "docs" / "books.md").read_text(encoding="utf-8")
    examples = dict(re.findall(r"```(json|csv)\n(.*?)```", manual, re.DOTALL))
    assert read_csv(tmp_path, examples["csv"]) == book_from_dict(json.loads(examples["json"]))

"""Files as people save them."""

import datetime
import io
import math
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from popswitch_nb.data import reader
from popswitch_nb.data.reader import read_table

DAYS = [datetime.datetime(2021, 1, 14), datetime.datetime(2021, 2, 3), datetime.datetime(2021, 11, 25)]
LEVELS = [12.5, -0.75, 1040.25]
CLEAN = "day,level\n2021-01-14,12.5\n2021-02-03,-0.75\n2021-11-25,1040.25\n"
GERMAN = "Pegel Süd;\r\n;\r\nday;level\r\n14.01.2021;12,5\r\n03.02.2021;−0,75\r\n25.11.2021;1.040,25\r\n;\r\n"
ALIGNED = """River gauge
Readings of 2021, by hand
       day     level
                  cm
----------  --------
2021-01-14     12.50
2021-02-03     -0.75
2021-11-25   1040.25
"""
pytestmark = pytest.mark.filterwarnings("error")


def read(content, **options):
    return read_table(io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content), **options)


def columns(content, **options):
    return read(content, **options).to_dict("list")


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "one space": CLEAN.replace(",", " "),
    "one space and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "comma and space": CLEAN.replace(",", ", "),
    "bars": "| day | level |\n|---|---|\n"
    + "".join(f"|{line.replace(',', '|')}|\n" for line in CLEAN.split()[1:]),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "German": GERMAN,
    "cp1252": GERMAN.replace("−", "-").encode("cp1252"),
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": GERMAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "aligned": ALIGNED,
    "aligned with decimal commas": ALIGNED.replace(".", ","),
    "quoted thousands": CLEAN.replace("1040.25", '"1,040.25"'),
    "comments": "# gauge 7, south\n" + CLEAN.replace("12.5\n", "12.5\n# it's \"new; from here\n\n"),
    "header as a comment": "# " + CLEAN,
    "units": CLEAN.replace("level\n", "level\nyyyy-mm-dd,[cm]\n"),
    "no units": CLEAN.replace("level\n", "level\n,-\n"),
    "facts on top": "station,4711\nexported,2022-03-01\n\n" + CLEAN,
    "a title with a comma": "River gauge, south\n" + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "workbook": workbook(
        data=[["Gauge"], [], [None, "day", "level"], *zip([None] * 3, DAYS, LEVELS, strict=True)]
    ),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_gives_the_clean_table(content):
    table = read(content)
    assert table.to_dict("list") == {"day": DAYS, "level": LEVELS}
    assert [dtype.kind for dtype in table.dtypes] == ["M", "f"]


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d-%m-%Y",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d %b %Y",
        "%B %d, %Y",
        "%a %d-%b-%Y",
        "%Y-%m-%dT%H:%M",
        "%m/%d/%Y 12:00 AM",
    ],
)
def test_the_usual_spellings_of_dates(form):
    assert columns("day;n\n" + "".join(f"{day:{form}};1\n" for day in DAYS))["day"] == DAYS


@pytest.mark.parametrize("months", ["2021-03 2021-04", "03/2021 04/2021", "Mar-2021 April-2021"])
def test_a_month_is_its_first_day(months):
    days = columns("month\n" + months.replace(" ", "\n"))["month"]
    assert days == [datetime.datetime(2021, 3, 1), datetime.datetime(2021, 4, 1)]


def test_a_change_of_the_clocks_keeps_the_true_interval():
    times = read("t,x\n2021-03-28T01:30+01:00,1\n2021-03-28T03:30+02:00,2\n").t
    assert times[1] - times[0] == pd.Timedelta(hours=1)


def test_day_and_month_are_never_guessed():
    text = "day,x\n05/05/2021,1\n05/06/2021,2\n"
    with pytest.raises(ValueError, match=r"'05/06/2021' in column 'day', line 3.*dayfirst=True"):
        read(text)
    assert read(text, dayfirst=True).day[1] == datetime.datetime(2021, 6, 5)
    assert read(text, dayfirst=False).day[1] == datetime.datetime(2021, 5, 6)
    assert read(text.replace("/", ".")).day[1] == datetime.datetime(2021, 6, 5)


def test_thousands_and_decimals_are_never_guessed():
    text = "t\tx\n1\t1,250\n2\t17,500\n"
    with pytest.raises(ValueError, match=r"'1,250' in column 'x', line 2.*decimal="):
        read(text)
    assert columns(text, decimal=",")["x"] == [1.25, 17.5]
    assert columns(text, decimal=".")["x"] == [1250, 17500]
    assert columns(text.replace("2\t", "2,5\t"))["x"] == [1.25, 17.5]
    assert columns(workbook(a=[["x", "y"], [1.125, 2]]))["x"] == [1.125]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("hours\n1,5\n12,25\n3,75\n", {"hours": [1.5, 12.25, 3.75]}),
        ("hours\n1,5\n12\n3,75\n", {"hours": [1.5, 12, 3.75]}),
        ("a,b\n1,5\n12,25\n", {"a": [1, 12], "b": [5, 25]}),
        ("Run 7\ntime to switch\nh\n4\n5\n", {"time to switch": [4, 5]}),
        ("t,tags,x\n1,a;b,2\n3,c;d,4\n", {"t": [1, 3], "tags": ["a;b", "c;d"], "x": [2, 4]}),
        (
            "t,drug,on\n1,none,TRUE\n2,high,false\n",
            {"t": [1, 2], "drug": ["none", "high"], "on": [True, False]},
        ),
        ('t,note\n1,"two\nlines"\n2,x\n', {"t": [1, 2], "note": ["two\nlines", "x"]}),
        (
            "month,1997,1998\n2021-01-01,1,2\n",
            {"month": [datetime.datetime(2021, 1, 1)], "1997": [1], "1998": [2]},
        ),
        (",x,x\n0,5,6\n1,7,8\n", {"column 1": [0, 1], "x": [5, 7], "x (2)": [6, 8]}),
        (
            "my site    mean rain\nOld Town   4\nHill       5\n",
            {"my site": ["Old Town", "Hill"], "mean rain": [4, 5]},
        ),
        (
            "YR MON  T\n1950   1  23.1\n1950  12  24.2\n",
            {"YR": [1950] * 2, "MON": [1, 12], "T": [23.1, 24.2]},
        ),
        (
            "a   b   c\n1   2   3\n4       6\n7   8   9\n",
            {"a": [1, 4, 7], "b": [2, math.nan, 8], "c": [3, 6, 9]},
        ),
        (
            "t,x,note\n1,2,\n3,4,\n5,6,odd\n",
            {"t": [1, 3, 5], "x": [2, 4, 6], "note": [math.nan, math.nan, "odd"]},
        ),
        ("t,x,y\n1,2,\n3,4,\n5,6,7\n", {"t": [1, 3, 5], "x": [2, 4, 6], "y": [math.nan, math.nan, 7]}),
        ("t,x,y\n1,2\n3,4,5\n5,6,7\n", None),
    ],
)
def test_tables_that_invite_a_wrong_split(text, expected):
    if expected is None:
        with pytest.raises(ValueError, match="Line 2 has 2 cells"):
            read(text)
    else:
        pd.testing.assert_frame_equal(read(text), pd.DataFrame(expected), check_dtype=False)


@pytest.mark.parametrize("code", ["-99.99", "-999", "-999.0", "−9999", "---", "NA", "#N/A", "lost", "-1.0"])
def test_a_code_for_a_missing_value_is_counted_and_its_row_is_named(code):
    with pytest.warns(UserWarning, match=r"'level' has 1 missing value: .* in row 1 \(line 3\)"):
        table = read(CLEAN.replace("-0.75", code), missing=["lost", -1])
    np.testing.assert_array_equal(table.level, [12.5, math.nan, 1040.25])


@pytest.mark.parametrize(
    ("text", "message", "values"),
    [
        ("x\n1\n2\n3\n9999\n", r"Kept '9999'.*missing=\[9999\]", [1, 2, 3, 9999]),
        ("x\n-2000\n-999\n5\n", "Kept '-999'", [-2000, -999, 5]),
        ("1,2\n3,4\n5,6.5\n", "no header", [2, 4, 6.5]),
        ("well,x\nA,1\nB,2\nTotal,3\n", "line 4, 'Total 3'", [1, 2]),
        ("date\n44197\n44198\n", "day numbers", [44197, 44198]),
        ("day,x\n14.01.21,1\n", "two digits", [1]),
        (CLEAN + "\nSource: the harbour office, 2022\n", "line 6, 'Source: the", LEVELS),
        (CLEAN + "Checked by hand,\n", "line 5, 'Checked", LEVELS),
        (CLEAN.replace("12.5\n", "12.5\nday,level\n"), "repeats of the header, from line 3", LEVELS),
    ],
)
def test_what_was_assumed_is_said(text, message, values):
    with pytest.warns(UserWarning, match=message):
        assert list(read(text).iloc[:, -1]) == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-0.75", "dry"), r"'dry' in column 'level', line 3.*missing=\['dry'\]"),
        (CLEAN.replace("12.5", "<0.1"), "'<0.1' in column 'level', line 2"),
        ("d;x\n20190131;1\n20190201;2\n99999999;3\n", "'99999999' in column 'd', line 4, is not a date"),
        ("x\nabout 3\n4\n5\n", "'about 3' in column 'x', line 2"),
        (CLEAN.replace("02-03", "02-30"), "line 3, does not exist"),
        (CLEAN.replace("02-03", "13-03"), "line 3, does not exist"),
        ("d,x\n13/01/2021,1\n01/14/2021,2\n", "line 3, does not exist with dayfirst=True"),
        ("d,x\n21-01-14,1\n21-01-15,2\n", "its day, its month or its year"),
        ("t;x\n1;2,5\n2;3.5\n3;4,5\n", "not in '3.5' in column 'x', line 3"),
        (CLEAN.replace("-0.75", "-0,75"), "Line 3 has 3 cells"),
        ('t,note\n1,"open\n2,x\n3,y\n', "quote"),
        ("day,level\n", "no numbers or dates"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0\x00\x00\x81", "neither an .xlsx"),
        (b"PK\x03\x04 cut short", "cannot be read as an .xlsx"),
    ],
)
def test_an_error_names_the_cause(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_files_by_name_and_the_size_limit(tmp_path, monkeypatch):
    path = tmp_path / "two sheets.xlsx"
    path.write_bytes(workbook(a=[["x"], [1]], b=[["y"], [2]]))
    assert read_table(str(path), sheet="b").y[0] == 2
    with pytest.raises(ValueError, match="choose from"):
        read_table(path, sheet="c")
    with pytest.raises(FileNotFoundError, match="current folder"):
        read_table(tmp_path / "absent.csv")
    monkeypatch.setattr(reader, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="over the limit"):
        read_table(path)


TIMES = "time,switched\n12.5,yes\n30.1,yes\n44.0,yes\n"


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        (TIMES + ">100,no\n" * 97, "'>100' in column 'time', line 5"),
        (TIMES + "never,no\n" * 97, "'never' in column 'time', line 5"),
        (TIMES + "".join(f">{t},no\n" for t in range(50, 99)), "'>50' in column 'time', line 5"),
        (TIMES + "\nnever,no\n", "'never' in column 'time', line 6"),
        (TIMES + "did not switch,no\n", "'did not switch' in column 'time', line 5"),
        (TIMES + "4.5 h,on\n", "'4.5 h' in column 'time', line 5"),
        (TIMES.replace("12.5,yes", ">100,no"), "'>100' in column 'time', line 2"),
        (TIMES.replace("12.5,yes", "never,no"), "'never' in column 'time', line 2"),
        ("time\nnever\n4\n5\n", "'never' in column 'time', line 2"),
        ("time\n4\n5\nnever\n", "'never' in column 'time', line 4"),
        ("cell,time\na,dry\nb,4\nc,5\n", "'dry' in column 'time', line 2"),
    ],
    ids=range(11),
)
def test_a_censored_run_at_either_end_is_stray_text_and_is_kept_once_it_is_named(text, cell):
    with pytest.raises(ValueError, match=cell):
        read(text)
    strange = [line.split(",")[0] for line in text.split("\n")[1:] if not line[:2].isdigit()] + ["dry"]
    with pytest.warns(UserWarning, match="missing value"):
        table = read(text, missing=[word for word in strange if len(word) > 1])
    assert len(table) == len([line for line in text.split("\n") if line]) - 1 and "time" in table


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Plate 7\ntime,plain\n12,65\n24,76\n48,110\n", {"time": [12, 24, 48], "plain": [65, 76, 110]}),
        ("2021\ntime,plain\n12,65\n24,76\n", {"time": [12, 24], "plain": [65, 76]}),
        ("Plate 7, 37 °C\ntime,plain\n12,65\n24,76\n", {"time": [12, 24], "plain": [65, 76]}),
        ("Plate 7\nt n\n12 65\n24 76\n", {"t": [12, 24], "n": [65, 76]}),
        ("look,count\nDay 1,21\nDay 2,35\n", {"look": ["Day 1", "Day 2"], "count": [21, 35]}),
        ("my look,count\nDay 1,21\nDay 2,35\n", {"my look": ["Day 1", "Day 2"], "count": [21, 35]}),
        ("t n\n1 200\n2 350\n3 410\n", {"t": [1, 2, 3], "n": [200, 350, 410]}),
        ("TIME,Ux,Ts\nTS,m/s,C\n,Smp,Avg\n1,2.5,3\n2,2,4\n", {"TIME": [1, 2], "Ux": [2.5, 2], "Ts": [3, 4]}),
        (
            '"#","Time, h","Temp, C"\n1,0.5,20\n2,1,21\n',
            {"#": [1, 2], "Time, h": [0.5, 1], "Temp, C": [20, 21]},
        ),
        ("#,t\n1,0.5\n#2,7\n3,1\n", {"#": [1, 3], "t": [0.5, 1]}),
        ("well,t\n#1,0.5\n#2,7\nctrl,1\n", {"well": ["#1", "#2", "ctrl"], "t": [0.5, 7, 1]}),
        ("Time, h;Temp, C\n1,5;20,5\n2,5;21,5\n", {"Time, h": [1.5, 2.5], "Temp, C": [20.5, 21.5]}),
        ("v\n-70.2\n-99.9\n-85.0\n-98.7\n", {"v": [-70.2, -99.9, -85, -98.7]}),
        ("id,Na\n001017,1\n1017,2\n", {"id": ["001017", "1017"], "Na": [1, 2]}),
        ("t;x;n\n1;2,5;950\n2;3,5;1.200\n", {"t": [1, 2], "x": [2.5, 3.5], "n": [950, 1200]}),
        ("cell,time\na,\nb,4\nc,\n", {"cell": ["a", "b", "c"], "time": [math.nan, 4, math.nan]}),
        (
            "t,x\n2014-01-01 23:24,1\n2014-01-01 24:00,2\n",
            {"t": [datetime.datetime(2014, 1, 1, 23, 24), datetime.datetime(2014, 1, 2)], "x": [1, 2]},
        ),
    ],
)
def test_lines_that_look_like_something_else(text, expected):
    pd.testing.assert_frame_equal(read(text), pd.DataFrame(expected), check_dtype=False)


def test_a_first_row_with_a_missing_value_is_not_the_header():
    with pytest.warns(UserWarning, match="'time' has 1 missing"):
        assert columns("cell,time\na,NA\nb,12.5\nc,30.1\n")["cell"] == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("text", "question", "answer", "last_row"),
    [
        ("12,65\n24,76\n", "separator=','.*''", {"separator": ","}, [24, 76]),
        ("12,65\n24,76\n", r"\['12', '65'\] or \['12,65'\]", {"separator": ""}, [24.76]),
        ("Plate 7\n12,65\n24,76\n", "separator=", {"separator": ","}, [24, 76]),
        ("Time, h\n1,5\n2,25\n", "separator=", {"separator": ""}, [2.25]),
        ("1 200\n2 350\n", "separator=' '", {"separator": " "}, [2, 350]),
        (
            "day,T\n24/07/20,1\n24/07/21,2\n",
            "yearfirst",
            {"yearfirst": True},
            [pd.Timestamp("2024-07-21"), 2],
        ),
        ("day,T\n24/07/20,1\n24/07/21,2\n", "dayfirst", {"dayfirst": True}, [pd.Timestamp("2021-07-24"), 2]),
        (
            "day,T\n24.07.20,1\n24.07.21,2\n",
            "yearfirst",
            {"yearfirst": True},
            [pd.Timestamp("2024-07-21"), 2],
        ),
        ("t;temp;od\n1;20,5;1.200\n2;21,5;1.350\n", "'1.200'.*ambiguous", {"decimal": ","}, [2, 21.5, 1350]),
        ("T\n-40\n25\n22\n-99\n", r"keep=\[-99\]", {"keep": -99}, [-99]),
        ("T\n-40\n25\n22\n-99\n", r"missing=\[-99\]", {"missing": -99}, [math.nan]),
        ("sd\n0.2\n-9.99\n30\n-9.99\n", r"missing=\[-9.99\]", {"missing": [-9.99]}, [math.nan]),
    ],
)
def test_an_ambiguous_file_gets_a_question_whose_answer_reads_it(text, question, answer, last_row):
    with pytest.raises(ValueError, match=question):
        read(text)
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_equal(read(text, **answer).iloc[-1].tolist(), last_row)


def test_a_lone_minus_sign_in_utf_8_is_not_taken_for_three_letters():
    text = "date,level,rain\n2021-01-14,12.5,0\n2021-02-03,−0.75,12\n2021-11-25,1040.25,7\n2021-12-01,3.1,9\n"
    assert columns(text.encode())["level"] == [12.5, -0.75, 1040.25, 3.1]


def test_ditto_marks_do_not_swallow_the_rows_between_them():
    with pytest.raises(ValueError, match="quote in line 3"):
        read('t,note\n1,fed\n2,"\n3,"\n4,fed\n')


@pytest.mark.parametrize("form", ["[h]:mm", "h:mm"])
def test_a_workbooks_durations_may_last_over_a_day(form):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["time", "n"])
    for line, hours in enumerate((6, 18, 24, 150), start=2):
        book.active.append([hours / 24, 1])
        book.active.cell(line, 1).number_format = form
    book.save(file)
    assert columns(file.getvalue())["time"] == [pd.Timedelta(hours=hours) for hours in (6, 18, 24, 150)]


def test_a_workbook_gives_its_only_visible_table_and_asks_if_there_are_several():
    content = workbook(notes=[["about"]], old=[["x"], [1], [2], [3]], new=[["x"], [4]])
    with pytest.raises(ValueError, match=r"\['old', 'new'\].*sheet="):
        read(content)
    book, file = openpyxl.load_workbook(io.BytesIO(content)), io.BytesIO()
    book["old"].sheet_state = "hidden"
    book.save(file)
    assert columns(file.getvalue()) == {"x": [4]}


def random_table(rng):
    length = rng.choice([1, 2, 3, 9, 30])
    kinds = {
        "whole": lambda: rng.integers(0, 10 ** rng.integers(1, 6), length),
        "real": lambda: rng.normal(size=length) * 10.0 ** rng.integers(-8, 9),
        "rounded": lambda: rng.uniform(0, 90, length).round(rng.integers(1, 4)),
        "gaps": lambda: np.where((rng.random(length) < 0.3) & (np.arange(length) != 1 % length), np.nan, 2.5),
        "dates": lambda: pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, length), unit="D"),
        "words": lambda: rng.choice(["yes", "no", "Day 1", "Küste", "m", "A7", "wild type"], length),
    }
    chosen = [rng.choice(list(kinds)[:3]), *rng.choice(list(kinds), rng.integers(0, 5))]
    names = ["t", "n", "time", "cell count", "Temp (°C)", "OD600", "Größe", "Time, h", "day", "x 1"]
    return pd.DataFrame(
        {
            name: kinds[kind]()
            for name, kind in zip(rng.permutation(names).tolist(), rng.permutation(chosen), strict=False)
        }
    )


def as_someone_saved_it(table, rng):
    separator = rng.choice([",", ";", "\t", "|", " "])
    text = table.to_csv(
        sep=separator, decimal=rng.choice([".", ","]), index=False, na_rep="NA", lineterminator="\n"
    )
    header, rows = text.split("\n", 1)
    titles = [
        "",
        "",
        "Plate 7\n",
        "Growth at 37 °C, run 2\n",
        "Harbour station\n\n",
        "Exported 2024-01-05\n",
        "# a; b\n",
    ]
    units = separator.join(rng.choice(["h", "°C", "[mm]", "cells/ml"], table.shape[1])) + "\n"
    text = rng.choice(titles) + header + "\n" + rng.choice(["", units]) + rows
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    return text.replace("\n", rng.choice(["\n", "\r\n"])).encode(encoding)


def came_back(seed):
    """True if the table came back whole, and False if it was refused."""
    rng = np.random.default_rng(seed)
    table = random_table(rng)
    content = as_someone_saved_it(table, rng)
    try:
        with warnings.catch_warnings(action="ignore"):
            found = read(content)
    except ValueError:
        return False
    pd.testing.assert_frame_equal(found, table, check_dtype=False, check_exact=True, obj=repr(content))
    return True


def test_a_random_table_comes_back_whole_or_is_refused_and_seldom_is_it_refused():
    assert sum(map(came_back, range(300))) > 270

import csv
import io

import numpy as np
import pytest

import parfde
from parfde.problem.measurements import read_measurements


def read(folder, content, pick="", **keywords):
    (folder / "lab.csv").write_text(content)
    return read_measurements(f"{folder}/lab.csv{pick}", "x", **keywords)


def export(rng, numbers, gaps):
    """Return the bytes of a table of (x, t, value) in some laboratory's style, and what picks the values."""

    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    delimiter, mark = any_of((",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", "."), (";", "."))
    group = any_of("", "", "\u00a0", "'", ",."[mark == ","])

    def written(number):
        return f"{number:,}".translate({ord(","): group, ord("."): mark})

    x, t, c = ([written(number) for number in column] for column in numbers.T.tolist())
    for row in gaps:
        any_of(x, t, c)[row] = any_of("", "n/a", "ND", f"<0{mark}01", "< 1", "#N/A", "n.d.", "-")
    rows, pick = range(len(numbers)), any_of("", "", "#bromide", "#Bromide (µg/l)")
    columns = {any_of("x", "Depth (cm)", "X [m]"): x, any_of("t", "Time (h)", "Elapsed time, min", "Days"): t}
    columns["Bromide (µg/l)"] = c
    further = {
        any_of("Sample ID", "Vial", "No."): [any_of("{}", "{}", "S-{}").format(row + 7) for row in rows],
        "Site": [f"Well {row % 3}" for row in rows],
        "Date": [f"2024-03-{row + 1:02} 12:30" for row in rows],
        "Notes": [any_of("", "", "ok", 'redone, see "log"; 2 of 3', "cloudy\nfiltered", "2") for _ in rows],
        "T (°C)": [written(20.5)] * len(rows),
        "pH": ["7"] * len(rows),
    }
    columns |= {
        name: cells for name, cells in further.items() if rng.random() < 0.5 and (pick or name[0] not in "Tp")
    }
    names = rng.permutation(list(columns)).tolist()
    titles = [["Column test 3, March 2024"], ["Flow rate", written(0.5), "ml/min"], ["Analyst", "J. Doe"], []]
    lines = [*(title for title in titles if rng.random() < 0.4), names]
    lines += [[columns[name][row] for name in names] for row in rows] + [["End of report"]] * rng.integers(2)
    text = io.StringIO()
    style = {"lineterminator": any_of("\n", "\r\n"), "quoting": any_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)}
    csv.writer(text, delimiter=delimiter, **style).writerows(lines)
    return text.getvalue().encode(any_of("utf-8", "utf-8-sig", "utf-16", "cp1252")), pick


def test_any_ordinary_export_is_read_right(tmp_path):
    for seed in range(400):
        rng = np.random.default_rng(seed)
        count = rng.integers(6, 25)
        values = np.round(10 ** rng.uniform(-2, 7, count) * rng.choice([1, 1, -1], count), 2)
        numbers = np.column_stack(
            [rng.choice([11, 17.5], count), 250.25 * rng.integers(0, 30, count), values]
        )
        gaps = rng.choice(count, rng.integers(3), replace=False)
        content, pick = export(rng, numbers, gaps)
        (tmp_path / "lab.csv").write_bytes(content)
        data = read_measurements(f"{tmp_path}/lab.csv{pick}", "x")
        found = np.column_stack([data.places, data.times, data.values])
        assert np.array_equal(found, np.delete(numbers, gaps, axis=0)), seed
        assert [f"skipped {len(gaps)} row" in note for note in data.notes] == [True] * bool(len(gaps)), seed


def test_replicates_stay_and_skipped_rows_are_named(tmp_path):
    data = read(tmp_path, "id,hours,c\nA,1,<0.01\nB,2,3\nC,2,4\nD,,5\nE,3,ND\nF,4,1\nMean,2.4,3.25\n")
    assert (data.times.tolist(), data.values.tolist()) == ([2, 2, 4], [3, 4, 1])
    assert data.notes[0].endswith("skipped 3 rows without a number: lines 2 (<0.01), 5 (empty), 6 (ND)")


def test_columns_side_by_side_are_one_curve_for_each_probe(tmp_path):
    data = read(tmp_path, "t,11,17\n1,0.5,\n2,0.75,0.25\n", curves=2).at(np.array([[11], [17]]))
    found = np.column_stack([data.places, data.times, data.values])
    assert found.tolist() == [[11, 1, 0.5], [11, 2, 0.75], [17, 2, 0.25]]


@pytest.mark.parametrize("header", ["Well 1,Well 2", "Depth 1 m,Depth 2 m", "x = 1,x = 2"])
def test_numbered_columns_hold_values(tmp_path, header):
    data = read(tmp_path, f"t,{header}\n1,5,6\n2,7,8\n", curves=2)
    assert (data.curves.tolist(), data.values.tolist()) == ([0, 0, 1, 1], [5, 7, 6, 8])


def test_replicates_may_stand_side_by_side(tmp_path):
    data = read(tmp_path, "t,Rep 1,Rep 2\n1,5,6\n2,7,8\n").at(np.array([[3]]))
    assert np.column_stack([data.places, data.times, data.values]).tolist() == [
        [3, 1, 5],
        [3, 2, 7],
        [3, 1, 6],
        [3, 2, 8],
    ]


def test_a_samples_name_may_start_like_a_comment(tmp_path):
    assert read(tmp_path, "id,t,c\nA1,1,5\n#2,2,6\n#A3,3,7\nA4,4,8\n").values.tolist() == [5, 6, 8]
    assert read(tmp_path, "id,t,c\n1,1,5\n#2,2,6\n4,4,8\n").values.tolist() == [5, 8]


def test_wells_in_map_coordinates_stay_apart(tmp_path):
    data = read(tmp_path, "x,t,c\n4200000,1,5\n4200001.5,1,6\n")
    assert data.at(np.array([[4200001.5]])).values.tolist() == [6]
    with pytest.raises(parfde.InputError, match=r"only at x = 4200000; x = 4200001\.5"):
        data.at(np.array([[4200001]]))


def test_columns_in_memory_may_have_gaps():
    columns = {"Sample": list("abcd"), "t": [1, 2, None, 4], "c": np.ma.masked_equal([0.1, 9, 3, 1 / 3], 9)}
    data = read_measurements(columns, "x")
    assert (data.times.tolist(), data.values.tolist()) == ([1, 4], [0.1, 1 / 3])
    with pytest.raises(parfde.InputError, match="lists of one length, and 'c' is not"):
        read_measurements({"t": [1, 2], "c": [1]}, "x")


@pytest.mark.parametrize(
    ("content", "pick", "message"),
    [
        ("t,Br,Cl\n1,2,3\n", "", "could be 'Br' or 'Cl'"),
        ("t,Br,Cl\n1,2,3\n", "#F", "no columns named 'F': choose from 't', 'Br', 'Cl'"),
        ("t,Br (mg),Br (mol)\n1,2,3\n", "#br", "2 columns named"),
        ("1,2,3\n2,3,4\n", "", "A header must name"),
        ("t,c\n1,2\n2,about 3\n3,1\n", "", "line 3: 'about 3' is not a number"),
        ("Date,Temp,c\n2024-03-01,20,1\n2024-03-02,21,2\n", "", "give times as numbers"),
        ("depth,t,c\n11 cm,1,2\n17 cm,1,3\n", "", "line 2: '11 cm' is not a number"),
        ('t,c\n1,"1,250"\n2,900\n', "", "could have decimals or a thousands separator"),
        ("t,c\n1,2\n2,3\nt,c\n1,4\n2,5\n", "", "line 4: 't' is not a number"),
    ],
)
def test_doubtful_measurements_are_refused(tmp_path, content, pick, message):
    with pytest.raises(parfde.InputError, match=message):
        read(tmp_path, content, pick)

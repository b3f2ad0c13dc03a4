import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fanbeam import FanbeamError, FanbeamWarning, read
from fanbeam.files.angles import read_angles

VALUES = np.round(np.random.default_rng(1).uniform(-0.1, 3, (14, 13)), 4)
NAMES = [f"e{column}" for column in range(13)]


def table(delimiter=",", cell=str, row=lambda index, cells: cells, values=VALUES):
    rows = (row(index, [cell(v) for v in line.tolist()]) for index, line in enumerate(values))
    return "".join(delimiter.join(cells) + "\n" for cells in rows)


def comma(value):
    return str(value).replace(".", ",")


def saved(folder, data, name="table.csv"):
    (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return folder / name


FORMS = {
    "plain": table(),
    "spaces": table("   ", lambda v: f"{v: .6e}"),
    "excel unicode text": table("\t", comma).replace("\n", "\r\n").encode("utf-16"),
    "german": "sep=;\nMessung Nr. 7;;;\n;;;\n" + table(";", comma),
    "spaces and decimal commas": table(" ", comma),
    "quoted decimal commas": table(",", lambda v: f'"{comma(v)}"'),
    "title and header": "Scan 12, 2024-03-01\n\n" + ",".join(NAMES) + "\n" + table(),
    "remarks": "# 14 13\n% by MATLAB\n" + table(", ").replace("\n", " # ok\n"),
    "pandas": "," + ",".join(map(str, range(13))) + "\n" + table(row=lambda i, c: [str(i), *c]),
    "pandas without index": ",".join(map(str, range(13))) + "\n" + table(),
    "angles last": ",".join([*NAMES, "Angle"]) + "\n" + table(row=lambda i, c: [*c, str(9 * i)]),
    "named rows": table(row=lambda i, c: [f"view {i}", *c]),
    "notes": ",".join([*NAMES, "note"]) + "\n" + table(row=lambda i, c: [*c, "fine"]),
    "fortran": table(" ", lambda v: f"{v:.5E}".replace("E", "D")),
    "python list": str(VALUES.tolist()).replace("], ", "],\n"),
    "matlab rows": table(" ").replace("\n", ";\n"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore:an empty column", "error:the first")
def test_every_form_gives_the_same_numbers(tmp_path, form):
    np.testing.assert_array_equal(read(saved(tmp_path, FORMS[form])).sinogram, VALUES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(row=lambda i, c: [str(25.5 * i), *c]), "first column"),
        (table().replace("\n", ",\n"), "empty column"),
        (table().replace("\n", "\n" + "," * 12 + "\n", 1), "empty row"),
    ],
    ids=["angles first", "trailing comma", "empty row"],
)
def test_what_is_left_out_on_a_guess_is_mentioned(tmp_path, text, cause):
    with pytest.warns(FanbeamWarning, match=cause):
        np.testing.assert_array_equal(read(saved(tmp_path, text)).sinogram, VALUES)


def test_an_empty_column_between_tabs_is_a_dead_element(tmp_path):
    values = read(saved(tmp_path, "1.5\t\t3\n4\t\t6\n")).sinogram
    np.testing.assert_array_equal(values, [[1.5, np.nan, 3], [4, np.nan, 6]])


def test_missing_cells_are_nan(tmp_path):
    values = read(saved(tmp_path, "1,,3\n#NUM!,5,NaN\n7,8,-Inf\n")).sinogram
    np.testing.assert_array_equal(values, [[1, np.nan, 3], [np.nan, 5, np.nan], [7, 8, -np.inf]])


@pytest.mark.parametrize(
    "text",
    ["1.234,5;12,5\n7;65.535,0\n", '"1,234.5",12.5\n7,"65,535.0"\n', "1 234,5;12,5\n7;65 535\n"],
)
def test_thousands_marks(tmp_path, text):
    np.testing.assert_array_equal(
        read(saved(tmp_path, text)).sinogram, [[1234.5, 12.5], [7, 65535]]
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table()[:-30], "line 14 .* cut off"),
        ("1,2,3\n4,5\n7,8,9\n", "line 2 .* has 2 cells"),
        ("1,2,O.5\n4,5,6\n7,8,9\n", "'O.5' in line 1, column 3"),
        ("angle,a,b\n0,1,2\n90,3,4\n180,1,1\nTotal,5,7\n", "'Total' in line 5"),
        ("1.234;987\n12.345;654\n", "1.234 could be a decimal or"),
        ("1,234;987\n12,345;654\n", "1,234 could be a decimal or"),
        ("0,5;0.5\n1,5;2\n", "both decimal commas and decimal points"),
        ("a,b\nc,d\n", "no rows of numbers"),
        (",".join("1" * 20_000) + "\n" + ",".join("2" * 20_000), "limit of 16384"),
        ("1,2\n".encode("utf-16")[:-1], "cut off"),
    ],
    ids=range(10),
)
def test_what_is_broken_or_ambiguous_is_refused(tmp_path, text, cause):
    with pytest.raises(FanbeamError, match=cause):
        read(saved(tmp_path, text))


@pytest.mark.parametrize(
    "text",
    [
        "0\n22.5\n45\n67.5\n",
        "0 22.5 45 67.5",
        "[0, 22.5, 45, 67.5]",
        "0;22,5;45;67,5",
        "Winkel (Grad)\r\n0\r\n22,5\r\n45\r\n67,5\r\n".encode("utf-16"),
        "0,0\n22,5\n45,0\n67,5\n",
        "0,000\n22,500\n45,000\n67,500\n",
        "0°\n22.5°\n45°\n67.5°\n",
        "0,0\n1,22.5\n2,45\n3,67.5\n",
        "Proj Angle(deg)\n1: 0.000\n2: 22.500\n3: 45.000\n4: 67.500\n",
        "file;time;angle\na.tif;3,5;0\nb.tif;4,5;22,5\nc.tif;5,5;45\nd.tif;6,5;67,5\n",
        "theta [rad]\n" + "\n".join(str(np.pi / 8 * view) for view in range(4)),
    ],
    ids=range(12),
)
def test_angle_lists(tmp_path, text):
    np.testing.assert_allclose(read_angles(saved(tmp_path, text, "a.txt")), [0, 22.5, 45, 67.5])


def test_numbered_whole_angles_are_not_decimal_commas(tmp_path):
    assert read_angles(saved(tmp_path, "0,0\n1,90\n2,180\n")).tolist() == [0, 90, 180]
    assert read_angles(saved(tmp_path, "0,5\n1,5\n2,5\n")).tolist() == [0.5, 1.5, 2.5]


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*'0159,,..;;\n\n\t "-e#a[', "nan", "angle"]), max_size=30))
def test_any_text_gives_numbers_or_a_message(tmp_path_factory, pieces):
    path = saved(tmp_path_factory.getbasetemp(), "".join(pieces))
    for reader in (lambda: read(path).sinogram, lambda: read_angles(path)):
        try:
            with warnings.catch_warnings(action="ignore", category=FanbeamWarning):
                assert reader().size > 0
        except FanbeamError as error:
            assert str(path) in str(error)

from pathlib import Path

import pytest

from lcmpi import InputError
from lcmpi.cli import options, parsing
from lcmpi.cli.points import values_of
from lcmpi.export.tables import write_csv


def read(line):
    parser = parsing.Parser("solve", None, petsc=True)
    options.add_parameters(parser)
    options.add_run_options(parser)
    parser.add_argument("--output", type=parsing.path)
    return parser.read(["--K=15", "--nperp", "5", *line.split()])


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ("", "K", 15),
        ("--k 1.1e1", "K", 11),
        ("--lambda2 1e2", "Lambda2", 100),
        ("--LAMBDA2=1D2", "Lambda2", 100),
        ("--M0sq -1d-3", "M0sq", -0.001),
        ("--gamma .5", "gamma", 0.5),
        ("--max_bosons 2", "max_bosons", 2),
        ("--symmetry D4", "symmetry", "d4"),
        ("--model my.module:Name", "model", "my.module:Name"),
        ("--output=~/out.h5", "output", Path.home() / "out.h5"),
        ("--memory-limit 1.5G", "memory_limit", 1.5 * 2**30),
        ("-eps_target -1.5 -log_view --g 3", "petsc", ["-eps_target", "-1.5", "-log_view"]),
        ("-eps_type=jd", "petsc", ["-eps_type", "jd"]),
    ],
)
def test_options_as_people_type_them(line, name, value):
    assert getattr(read(line), name) == value


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--gamma 0,5", "--gamma.*decimal point"),
        ("--K 15.5", "--K.*whole"),
        ("--g nan", "--g.*finite"),
        ("--g -inf", "--g.*finite"),
        ("--g 1e999", "--g.*too large"),
        ("--lamda2 100", "did you mean --Lambda2"),
        ("--Lam 100", "unknown option --Lam"),
        ("-Lambda2 100", "did you mean --Lambda2"),
        ("-lamda2 100", "did you mean --Lambda2"),
        ("-memory_limit 1G", "did you mean --memory-limit"),
        ("--eps_type gd", "one dash"),
        ("\N{EN DASH}g 3", "typographic"),
        ("--g", "--g.*expected one"),
        ("--g 3 4", "unrecognized arguments: 4"),
        ("--memory-limit 200", "such as 200G"),
    ],
)
def test_mistakes_get_their_cause(line, message):
    with pytest.raises(InputError, match=message):
        read(line)


def test_lists_and_ranges():
    assert values_of("K", ["9:13", "21,9,"]) == [9, 11, 13, 21]
    assert values_of("phi2", ["0.1:0.3:0.1"]) == [0.1, 0.2, 0.3]
    assert values_of("Lambda2", ["2d2:1d2:-50"]) == [200, 150, 100]
    assert values_of("model", ["soluble,my.module:Name"]) == ["soluble", "my.module:Name"]
    for bad in ("1:2", "1:2:0", "2:1:1", "0:1:1e-9", "1,,2"):
        with pytest.raises(InputError, match="--phi2"):
            values_of("phi2", [bad])


@pytest.mark.parametrize(
    ("typed", "meant"), [("5:10:40", "5:40:10"), ("5:5:40", "5:40:5"), ("40:-5:10", "40:10:-5")]
)
def test_a_range_in_matlabs_order_is_refused(typed, meant):
    with pytest.raises(InputError, match=f"MATLAB.*write {meant}"):
        values_of("g", [typed])


def test_a_doubtful_range_gets_a_warning():
    warnings = []
    assert values_of("K", ["9:9:2", "3:7:2"], warnings.append) == [9, 3, 5, 7] and not warnings
    assert values_of("M0sq", ["-1:0.5:1"], warnings.append) == [-1, 0]
    assert "write -1:1:0.5" in warnings[0]


def test_repeats_and_line_ends_get_a_note():
    parser = parsing.Parser("solve", None, petsc=True)
    options.add_parameters(parser)
    arguments = parser.read(["--K", "5", "--Nperp=2\r", "--k=7", "--Nperp", "2", "\r"])
    assert (arguments.K, arguments.Nperp) == (7, 2)
    assert "Windows" in parser.notes[0]
    assert parser.notes[1:] == ["--K is given more than once; using 7"]
    with pytest.raises(InputError, match="--K"):
        parser.read(["--K", "1\r1", "--Nperp", "2"])


def test_text_in_a_csv_stays_text(tmp_path):
    write_csv(tmp_path / "t.csv", [{"a": "=1+1", "b": -0.1, "c": '1e5,"x"', "d": float("nan")}])
    assert (tmp_path / "t.csv").read_text().splitlines()[1] == '"\'=1+1",-0.1,"1e5,""x""",""'

import pytest

import parfde

CLEAN = """\
domain = [-1, 1]
beta = 1.5
cells = 1000
weight = "2*alpha"  # °C
quadrature = "gauss"
final_time = 0.5
"""


def loaded(folder, content):
    (folder / "p.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return parfde.load(folder / "p.toml")


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.upper(),
        CLEAN.replace("1.5", '"1.5"').replace("1000", "1e3").replace("0.5", ".5"),
        CLEAN.replace("-", "−").replace("*", "×").replace(" = ", "\u00a0= "),
        CLEAN.replace('"2*alpha"', "“2*alpha”").replace("final_time = 0.5", "Final-Time = 5.0D-1"),
        "format_version = 1\n" + CLEAN,
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    problem = loaded(tmp_path, content)
    assert (problem.domain, problem.beta, problem.cells) == (((-1, 1),), (1.5,), (1000,))
    assert (problem.final_time, problem.quadrature) == (0.5, "gauss")
    assert problem.field("weight").sample({"alpha": 0.25}) == 0.5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1.5", "1,5"), "line 2: .* decimals take a point"),
        (CLEAN.replace("1.5", '"1,5"'), "line 2: beta: .* decimals take a point"),
        (CLEAN.replace("1.5", "2.5"), "p.toml, line 2: beta"),
        (CLEAN.replace("cells", "cels"), "line 3: cels: .* did you mean cells"),
        (CLEAN.replace('"2*alpha"', "alpha"), "line 4: .* in quotes"),
        (CLEAN + "Beta = 2\n", "given twice"),
        (CLEAN + "beta = 2\n", "line 7: .* given twice"),
        (CLEAN + "[petsc]\nsteps = 2\n", "move it above"),
        (CLEAN + "format_version = 2\n", "upgrade"),
        (CLEAN + 'initial = "gone.csv"\n', "line 7: initial: cannot read .*gone.csv"),
        ("a = " + "[" * 5000, "nested"),
        (b"\x89PNG\x00\x00\x01\x02\x03", "not a text file"),
        ("#" * 2**21, "limit of 1 MiB"),
    ],
    ids=lambda content: str(content)[-20:],
)
def test_faults_name_the_place(tmp_path, content, message):
    with pytest.raises(parfde.InputError, match=message):
        loaded(tmp_path, content)


def test_data_files_are_found_beside_the_problem(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "u−0.csv").write_text("-1,0\n1,4\n")
    problem = loaded(tmp_path, CLEAN + "initial = 'data\\u−0.csv'\n")
    assert problem.field("initial").sample({"x": 0.5}) == 3

import re

from support import ROOT

LAYERS = ["problem", "scheme", "solver", "output", "studies", "cli"]


def test_imports_point_only_to_the_left():
    for index, layer in enumerate(LAYERS):
        text = "".join(path.read_text() for path in (ROOT / "parfde" / layer).glob("*.py"))
        assert set(re.findall(r"from \.\.(\w+)", text)) <= {"errors", *LAYERS[:index]}, layer
        assert index > 1 or not re.search(r"import.* (PETSc|MPI|shell_ops)", text), layer

"""Imports run one way, and the shared layers know no model, as docs/design.md lays out."""

import ast
import pickle
import subprocess
import sys
from pathlib import Path

import fembs
from fembs.pde.posing import pose

PACKAGE = Path(fembs.__file__).parent
LAYERS = [
    {"errors"},
    {"util"},
    {"mesh"},
    {"contracts"},
    {"pde"},
    {"fem", "nonfem", "stepping"},
    {"models"},
    {"io"},
    {"solver"},
    {"pricing"},
    {"studies"},
    {"market"},
    {"loading"},
    {"cli"},
    {"api", "__init__", "__main__"},
]
RANKS = {name: rank for rank, names in enumerate(LAYERS) for name in names}
MAY_NAME_A_MODEL = (
    "api.py",
    "models/",
    "cli/",
    "market/",
    "studies/papers/",
    "pricing/book/",
    "pricing/implied.py",
    "pricing/engines/black_scholes/",
    "pricing/engines/constant_carry.py",
    "pricing/engines/dates/",
    "pricing/engines/heston.py",
    "pricing/engines/jumps/",
    "pricing/engines/local_vol/",
    "pricing/engines/nonlinear/",
    "pricing/engines/stochastic_vol/",
    "pricing/engines/tensor/",
    "pricing/engines/two_assets.py",
)


def imports(path):
    """The top-level parts of the package that a file imports."""
    folder = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = [*folder[: len(folder) + 1 - node.level], *(node.module or "").split(".")]
            yield from (module[0] or alias.name for alias in node.names if alias.name != "__version__")
        elif isinstance(node, ast.Import | ast.ImportFrom):
            # An absolute import would get round the rules.
            assert "fembs" not in ast.unparse(node), path


def test_no_module_imports_from_a_later_layer_or_across_the_spaces():
    crossings = set()
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for other in set(imports(path)) - {own}:
            if RANKS[other] > RANKS[own] or RANKS[other] == RANKS[own] == RANKS["fem"]:
                crossings.add((str(path.relative_to(PACKAGE)), other))
    assert not crossings


def test_no_shared_layer_imports_a_model():
    naming = [
        path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py") if "models" in imports(path)
    ]
    assert [name for name in naming if not name.startswith(MAY_NAME_A_MODEL)] == []


def test_a_model_that_arrives_by_pickle_has_registered_itself():
    """A worker process imports only the modules that its task names."""
    put, law = fembs.Option(fembs.Put(100), 1), fembs.MertonJumps(intensity=1, mean=0, sd=0.1)
    heston = {"rate": 0, "v0": 0.04, "kappa": 1, "theta": 0.04, "vol_of_vol": 0.3, "correlation": 0}
    contracts = [
        (fembs.Option(fembs.Asian(fembs.Put(100)), 1), fembs.BlackScholes(rate=0, vol=0.2)),
        (put, fembs.BlackScholes(rate=0, vol=fembs.UncertainVol(0.1, 0.2))),
        (put, fembs.Heston(**heston, dividends=[fembs.Dividend(0.5, cash=1)])),
        (put, fembs.BlackScholes(rate=0, vol=0.2, jumps=law)),
        (put, fembs.Heston(**heston, jumps=law, dividends=[fembs.Dividend(0.5, cash=1)])),
    ]
    script = (
        "import pickle, sys; from fembs.pde.posing import pose;"
        "print(*[type(pose(*pickle.load(sys.stdin.buffer))).__name__ for _ in range(5)]);"
        "print('fembs.api' in sys.modules)"
    )
    sent = b"".join(map(pickle.dumps, contracts))
    done = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True, check=True)
    assert done.stdout.decode().split() == [*(type(pose(*each)).__name__ for each in contracts), "False"]


def test_asking_for_a_missing_name_does_not_undo_a_patch(monkeypatch):
    monkeypatch.setattr(fembs, "price", None)
    assert not hasattr(fembs, "no_such_name")
    assert "price" in dir(fembs)
    assert fembs.price is None

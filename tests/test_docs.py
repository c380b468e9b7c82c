"""Every code sample in the manual runs, and the manual agrees with the package."""

import re
import shlex
from pathlib import Path

import pytest

import fembs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "meshes/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(
        r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name_of)
def test_samples_run(page, run, tmp_path, monkeypatch):
    """A page's blocks share one namespace and start in an empty folder, as those of an installed package do.

    A line ``print(...)  # => text`` must print that text.
    """
    monkeypatch.chdir(tmp_path)
    printed = []
    namespace = {"__name__": "__main__", "print": lambda *values: printed.append(" ".join(map(str, values)))}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            for promised in re.findall(r"^print\(.*\)  # => (.*)$", code, re.MULTILINE):
                assert promised in printed
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("fembs "):
                outcome = run("", *shlex.split(line, comments=True)[1:])
                assert outcome.code == 0, f"{line}\n{outcome.err}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_reference_lists_every_export():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text(encoding="utf-8")))
    assert set(fembs.__all__) <= listed
    assert [name for name in fembs.__all__ if not getattr(fembs, name).__doc__] == []

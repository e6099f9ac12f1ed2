import re

import pytest
from qgis_session import PROJECT
from test_public_names import tools

PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/**/*.md"))]


def read(path):
    return path.read_text(encoding="utf-8")


def test_the_console_recipes_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recipes, names = re.findall(r"(?s)```python\n(.*?)```", read(PROJECT / "docs/python.md")), {}
    for recipe in recipes:
        exec(recipe, names)
    assert len(recipes) >= 6 and "Findings" in read(tmp_path / "report.html")
    assert names["prediction"].holdout.rmse < 1.3


@pytest.mark.parametrize("name", tools())
def test_the_reference_covers_every_parameter_and_output(name):
    tool, text = (
        tools()[name],
        "".join(
            read(PROJECT / f"docs/{page}.md")
            for page in (f"tools/{name}", "settings", "data", "panels", "distances")
        ),
    )
    assert not [
        each.name()
        for each in (*tool.parameterDefinitions(), *tool.outputDefinitions())
        if f"`{each.name()}`" not in text
    ]


def test_links_lead_somewhere():
    links = [(page, target) for page in PAGES for target in re.findall(r"\]\(([^)#]+)", read(page))]
    assert len(links) > 40 and not [
        (page.name, target) for page, target in links if not (page.parent / target).exists()
    ]

"""The manual's code runs, and its lists are complete."""

import re
import tomllib

import matplotlib
import pytest

import tcsweep
from tcsweep._methods.schemes import SCHEMES
from tcsweep._questions.densities.dataset import DENSITY_VARIABLES
from tcsweep._questions.orders.dataset import CELL_VARIABLES, LAW_VARIABLES
from tcsweep._questions.orders.diagnostics import CHECKS
from tcsweep._questions.values.dataset import ESTIMATE_VARIABLES

from support import ROOT

DOCS = ROOT / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


@pytest.mark.filterwarnings("error")
def test_the_page_on_densities_runs():
    matplotlib.use("agg")
    exec(*blocks("densities.md", "python"), made := {})
    assert made["result"].quantiles_high.notnull().all()
    assert "2 cells" in repr(tcsweep.Sweep(tomllib.loads(*blocks("densities.md", "toml"))))


@pytest.mark.filterwarnings("error")
def test_the_page_on_estimates_runs():
    exec("".join(blocks("estimates.md", "python")), made := {})
    assert made["result"].value.notnull().all()
    assert made["surface"].value.count() == 120 and (made["surface"].sampler == "strata").all()


def test_the_example_sweep_is_valid():
    assert "128 cells" in repr(tcsweep.Sweep(tomllib.loads(blocks("sweep-file.md", "toml")[0])))


def test_the_example_plug_ins_are_the_ones_that_are_tested():
    names = "my_methods", "runge_kutta", "multistep"
    assert blocks("extending.md", "python") == [page(f"examples/{name}.py") for name in names]


@pytest.mark.parametrize(
    ("name", "entries"),
    [
        ("dataset.md", [*CHECKS, *(re.sub("_(se|low|high)$", "", name) for name in CELL_VARIABLES | LAW_VARIABLES)]),
        ("estimates.md", [re.sub("_(se|low|high)$", "", name) for name in ESTIMATE_VARIABLES]),
        ("densities.md", [re.sub("_(low|high)$", "", name) for name in DENSITY_VARIABLES.keys() - ESTIMATE_VARIABLES]),
        ("methods.md", SCHEMES),
        ("commands.md", [name for name in tcsweep.__all__ if getattr(tcsweep, name) != tcsweep.__version__]),
    ],
)
def test_pages_name_everything(name, entries):
    assert [entry for entry in entries if not re.search(rf"`{entry}[`(]", page(name))] == []


@pytest.mark.parametrize(
    "file", [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.glob("*.md"))], ids=lambda file: file.name
)
def test_links_lead_somewhere(file):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", file.read_text(encoding="utf-8")):
        linked = file.parent / target if target else file
        assert linked.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]

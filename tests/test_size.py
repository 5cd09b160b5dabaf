"""The project is to stay small enough to read: no longer than the release deeb1b6."""

from support import ROOT, falls_short


def read(*patterns):
    return "".join(file.read_text(encoding="utf-8") for pattern in patterns for file in ROOT.glob(pattern))


@falls_short("it has about 26,200 lines")
def test_the_source_is_no_longer():
    assert read("pipeline/**/*.py").count("\n") <= 16_103


@falls_short("it has about 26,400 words")
def test_the_manual_is_no_longer():
    assert len(read("README.md", "docs/*.md").split()) <= 17_413

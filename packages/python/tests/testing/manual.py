"""The configurations that docs/inference.md gives, so that the ones users copy are those tested."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[4] / "docs/inference.md"


def documented(pattern: str) -> str:
    found = re.search(pattern, PAGE.read_text(), re.DOTALL)
    assert found, f"{PAGE} has nothing like {pattern}"
    return found[1]

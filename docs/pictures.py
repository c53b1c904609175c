"""Draw the first page's pictures from its own code. They are committed, so that they show in a clone."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

HERE = Path(__file__).resolve().parent
#: A block of code, and the file of any picture right below it.
_EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n!\[[^\]]*\]\((\S+)\))?", re.S | re.M)

if __name__ == "__main__":
    names: dict[str, object] = {}
    for code, picture in _EXAMPLE.findall((HERE / "index.md").read_text(encoding="utf-8")):
        exec(code, names)
        if picture:
            plt.savefig(HERE / picture, dpi=110)
            plt.close()

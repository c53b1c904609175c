"""The code in the project's Markdown pages."""

import re


def blocks(page, language):
    """Every fenced block in a language, but for those marked as not run."""
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```", text, re.S | re.M)


def run_python(page):
    """Run a page's Python blocks in order, and return the names that they define."""
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    return names

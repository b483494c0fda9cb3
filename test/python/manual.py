"""The manual's code blocks, as test/docs/pages.ts gives them to the TypeScript tests."""

import re
import subprocess
import textwrap

from site_fixtures import ROOT


def example(page, snippet, changes=None):
    """The page's one block that holds `snippet`, with a test's own hosts and names in the place of the manual's."""
    text = (ROOT / ("" if page == "README.md" else "docs") / page).read_text()
    blocks = [block for _, block in re.findall(r"^( *)```\w*\n(.*?)^\1```$", text, re.DOTALL | re.MULTILINE)]
    [block] = [textwrap.dedent(block) for block in blocks if snippet in block]
    for old, new in (changes or {}).items():
        assert old in block
        block = block.replace(old, new)
    return block


def exported_by(script):
    printed = subprocess.run(["/bin/sh", "-ec", f"{script}\nenv"], env={}, capture_output=True, text=True, check=True)
    return dict(line.split("=", 1) for line in printed.stdout.splitlines() if not line.startswith("PWD="))

"""Redraw the pictures that the docs' code blocks make. Run it from the top of the clone."""

import re
from pathlib import Path

from matplotlib import pyplot

for page in Path("docs").glob("*.md"):
    namespace = {}
    for code, picture in re.findall(
        r"```python\n(.*?)```|!\[.*?\]\((.*?)\)", page.read_text("utf-8"), re.DOTALL
    ):
        exec(code, namespace)
        if picture and pyplot.get_fignums():
            pyplot.savefig(page.parent / picture, dpi=80)
            pyplot.close("all")

"""Draw the manual's pictures, by running each page's own examples.

    python examples/figures.py [PAGE ...]

A page that shows `figures/NAME.png` must save `NAME.png` in one of its blocks of Python.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[1]
WIDEST = 1200  # pixels

for page in map(Path, sys.argv[1:] or [ROOT / "README.md", *ROOT.glob("docs/*.md")]):
    text = page.read_text("utf-8")
    if not (names := re.findall(r"\]\((?:docs/)?figures/([\w-]+\.png)\)", text)):
        continue
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"MPLBACKEND": "agg"}
        subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, check=True)
        for name in names:
            picture = Image.open(Path(folder, name)).convert("RGB")
            picture.thumbnail((WIDEST, WIDEST))
            picture.quantize(dither=Image.Dither.NONE).save(ROOT / "docs/figures" / name)

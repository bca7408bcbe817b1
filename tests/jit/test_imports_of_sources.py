from pathlib import Path

import hyperuq
from hyperuq.jit.sources import imported_names, only_imports

ODD = [
    "if a: import b\n",
    "import a; import b\n",
    "import a, \\\n  b\n",
    "from a \\\n  import b\n",
    "from a import (  # why (not)\n  b,\n)\n",
    "from a import *\n",
    "def f():\n\timport a\n",
]


def test_the_short_cut_finds_every_import():
    library = [path.read_text("utf-8") for path in Path(hyperuq.__file__).parent.rglob("*.py")]
    for source in library + ODD:
        quick, whole = (set(imported_names(s, "p.q")) for s in (only_imports(source), source))
        assert quick == whole

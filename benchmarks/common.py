"""Import this first: it holds BLAS to one thread, and puts the tests' helpers on the path."""

import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))


def run_parts(*parts):
    """Run the parts named on the command line, or all of them."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"no part {', '.join(sorted(unknown))}; choose from {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        print(f"\n## {name}: {by_name[name].__doc__}", flush=True)
        by_name[name]()
        sys.stdout.flush()

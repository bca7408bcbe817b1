import gc
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

# Numba leaves millions of lasting objects, which every full collection would scan.
gc.set_threshold(*gc.get_threshold()[:2], 200)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# These compile few kernels beyond the paper's. The rest compile many, or start Snakemake.
QUICK = """core/test_against_numpy core/test_ipm_newton core/test_models flows/test_schemes
io/problem/test_overrides io/results/test_damaged_results io/tables/ solver/test_formula
solver/test_methods study/test_convergence study/test_paper study/test_study study/test_tables
test_environment test_layout uq/"""


def pytest_collection_modifyitems(items):
    for item in items:
        if (
            not item.path.relative_to(Path(__file__).parent)
            .as_posix()
            .startswith((*QUICK.split(),))
        ):
            item.add_marker(pytest.mark.slow)

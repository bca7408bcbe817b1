"""Running the command line in this process, which saves loading Numba each time."""

import sys
from unittest.mock import patch

import pytest

from hyperuq.cli import main


def hyperuq_command(*arguments):
    """Returns the exit status."""
    with (
        patch.object(sys, "argv", ["hyperuq", *map(str, arguments)]),
        pytest.raises(SystemExit) as end,
    ):
        main()
    return end.value.code

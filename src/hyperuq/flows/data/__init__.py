"""From a problem's formulas to the states of cells."""

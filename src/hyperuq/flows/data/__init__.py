"""Turn a problem's formulas into initial states, boundary values and walls on a grid."""

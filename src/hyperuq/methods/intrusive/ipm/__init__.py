"""The intrusive polynomial moment method, with its Newton solver."""

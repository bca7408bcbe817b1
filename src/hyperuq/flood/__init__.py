"""Floods, as an application of the library: shallow water over a bed, with friction and rain.

The rest of the library reaches this package only by name, through `registry.flood`, so that other
problems do not load it. Over a bed, a state is (depth, *discharge, bed, ...).
"""

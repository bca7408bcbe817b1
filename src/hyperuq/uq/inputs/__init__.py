"""The uncertain inputs: distributions, correlation and random fields."""

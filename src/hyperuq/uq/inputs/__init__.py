"""Distributions, correlation and random fields."""

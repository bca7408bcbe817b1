"""Ends that need more than a copy of the cells inside. A lane is a sample, or a node."""

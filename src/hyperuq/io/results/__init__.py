"""Building, storing and comparing datasets."""

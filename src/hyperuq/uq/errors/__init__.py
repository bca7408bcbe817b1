"""How wrong a statistic may be, and the search for settings that make it right enough."""

"""How wrong a result is, and the search for settings that make it right enough."""

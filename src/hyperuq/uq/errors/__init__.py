"""Error estimates for the statistics, and the search for settings that reach an accuracy."""

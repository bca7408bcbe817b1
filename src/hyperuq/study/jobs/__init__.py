"""The study's jobs that solve and measure errors, with their logs, locks and provenance hashes."""

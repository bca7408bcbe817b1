"""Planning: checking a study's config, and working out its runs and jobs."""

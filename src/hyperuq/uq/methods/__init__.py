"""The non-intrusive methods, which need only deterministic runs. Each file is named after one."""

"""What is recorded of a run beyond its fields: quantities, of which gauges and peaks are two."""

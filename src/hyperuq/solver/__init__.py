"""Connect the deterministic flow solver to the methods of uncertainty quantification."""

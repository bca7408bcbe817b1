"""The paper, as a solver of its own. Numbers such as (2.4) are those of its equations."""

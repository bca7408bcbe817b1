"""Where flows meet statistics: a flow as a Simulator, and the way to a result."""

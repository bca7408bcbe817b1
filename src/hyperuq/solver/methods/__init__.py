"""Methods that need more of a flow than the `Simulator` interface, each in a file of its name."""

"""Each file here is the method of its name. They look inside the flow."""

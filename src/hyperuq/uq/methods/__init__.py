"""Each file here is the method of its name. They need nothing but runs."""

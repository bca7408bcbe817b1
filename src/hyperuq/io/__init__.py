"""Problems and their files in; datasets, plots and the command line out."""

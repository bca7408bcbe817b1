"""What both the command line and the study draw with."""

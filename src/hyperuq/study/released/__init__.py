"""What only the folders, commands and rules of earlier releases need."""

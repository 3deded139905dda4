"""One file for each kind of evidence about the truck."""

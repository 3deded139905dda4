"""Plans and signals to pedal and lever percentages, through the safety gate."""

"""Where one load ends and the next begins, and which ticket belongs to which."""

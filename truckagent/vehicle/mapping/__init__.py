"""A truck's own signals: the map that names them, and their translation into ours."""

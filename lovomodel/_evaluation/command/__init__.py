"""Black boxes that are external programs."""

"""Sample paths, through the same clocks and schemes as a sweep."""

"""Reading measured traffic from files, and showing what was found."""

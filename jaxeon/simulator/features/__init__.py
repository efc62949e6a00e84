"""What a network may have beyond the plain rules, a module for each."""

"""What a solve returns: solutions, their plots and their files."""

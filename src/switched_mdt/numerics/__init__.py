"""Integration, transcription and solvers. Times here count from the start of the horizon."""

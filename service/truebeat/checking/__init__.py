"""What `truebeat check` does: judge ride files with no server, and show the results."""

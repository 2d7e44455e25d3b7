"""What a run leaves behind: result files, the accuracy check, plots and the report."""

"""What the user sees of a run: the live table, the summary, the HTML page and the plots."""

"""One writer for each format of a table or a report. Internal."""

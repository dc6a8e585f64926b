"""report.html: its template, styles, script and data."""

"""The one reader of CSV, TSV and xlsx files.

A `source` becomes a `grid` of text (by `delimited` or `workbook`), then a `table` with a header, whose cells are
`numbers` or `dates` on a `timeline`. `observations`, `series`, `axis` and `contacts` are what a study reads from one.
"""

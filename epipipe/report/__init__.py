"""Tables, figures and the HTML report.

`build` runs these steps:
    survey       one pass over the store's `slabs` works out each of the `layers`, and keeps its `extent` and the
                 `excerpt`s that `views` asks for, along the `dimensions`
    sections/    each turns the `results` into a `section`: sentences, tables and charts, as plain data
    charts       draws those with `plots/`, side by side in `forks`; `tables` writes the CSV files
    page/        puts it all in report.html

`wording` formats numbers and labels, `style` holds the look of figures, and `filenames` makes users' names safe. The
other modules are parts of sections.
"""

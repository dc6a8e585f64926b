"""Every key of a model and a study (`schema`), and the kinds of value that a key may have (`value_kinds`)."""

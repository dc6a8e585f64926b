"""From what a user wrote to the parts of a Study.

yaml_file, document    a file or a dict becomes plain data, with the place of each key
data_frames            a pandas DataFrame in place of a data file
validation             that data against the schema
reader                 what every section shares: expressions, names, targets, files and messages
by_label               values by group: mappings by label, and files
sections/              a reader for each section
builtin_models         the models that come with the package
"""

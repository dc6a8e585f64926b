"""A study in words.

descriptions          units and descriptions that were left out
words                 lists and counts, as a sentence has them
intervention_words    what an intervention does, and when
display               how an object shows itself in a notebook
"""
